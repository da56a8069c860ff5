"""The methods of protein inference, by the name that `--method` takes."""

from collections.abc import Callable

from proteo_cli.infer import picked_group
from proteo_cli.infer.evidence import Evidence, Scores
from proteo_cli.infer.params import InferParams

METHODS: dict[str, Callable[[Evidence, InferParams], Scores]] = {
    "picked-group": picked_group.score_proteins,
}
