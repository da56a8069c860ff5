"""The methods of protein inference, by the name that `--method` takes."""

from collections.abc import Callable

from proteo_cli.infer import idpicker, likelihood, picked_group, proteinprophet, qranker
from proteo_cli.infer.evidence import Evidence, Scores
from proteo_cli.infer.params import InferParams

METHODS: dict[str, Callable[[Evidence, InferParams], Scores]] = {
    "likelihood": likelihood.score_proteins,
    "picked-group": picked_group.score_proteins,
    "proteinprophet": proteinprophet.score_proteins,
    "idpicker": idpicker.score_proteins,
    "mean-pairwise": qranker.score_mean_pairwise,
    "qranker": qranker.score_qranker,
}
