"""Many repetitions of the pipeline, at every setting of a design (Sun 2012, IV.C)."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from proteo_cli.chemistry.proteome import Proteome
from proteo_cli.core.errors import DataError
from proteo_cli.simulate.pipeline.analysis import assess
from proteo_cli.simulate.pipeline.experiment import draw_experiment
from proteo_cli.simulate.pipeline.identifiability import LogOdds, built_in_log_odds
from proteo_cli.simulate.pipeline.library import Library, build_library, library_key
from proteo_cli.simulate.pipeline.params import MADE_UP_PROTEINS, PipelineParams
from proteo_cli.simulate.proteome import make_proteome
from proteo_cli.simulate.sweeps import Design, Row, Streams, run_study

Libraries = Mapping[tuple[int, int, str | None], Library]

_HOMOLOGUE_SHARE = 0.05


def simulate_pipeline(
    params: PipelineParams,
    design: Design,
    proteome: Proteome | None = None,
    model: LogOdds = built_in_log_odds,
) -> pa.Table:
    """A metrics table, with a row for each metric, replicate and setting."""
    settings = design.settings(params)
    proteome = usable_proteome(proteome, settings, design.seed)
    return run_repetitions(params, design, build_libraries(proteome, settings, model))


def usable_proteome(
    proteome: Proteome | None,
    settings: Sequence[PipelineParams],
    seed: int,
    name: str = "the FASTA",
) -> Proteome:
    """The proteome without decoys, if it is large enough; a made-up one for None."""
    most = max(settings, key=lambda setting: setting.proteins)
    if proteome is None:
        count = max(most.proteins, MADE_UP_PROTEINS)
        return make_proteome(count, np.random.default_rng(seed), _HOMOLOGUE_SHARE)
    targets = proteome.targets()
    if len(targets) < most.proteins:
        raise DataError(
            f"{name}: has {len(targets):,} target proteins, too few for --markers {most.markers} "
            f"and --background-proteins {most.background_proteins}; lower these, or give a "
            "larger FASTA"
        )
    return targets


def build_libraries(
    proteome: Proteome, settings: Sequence[PipelineParams], model: LogOdds
) -> Libraries:
    distinct = {library_key(setting): setting for setting in settings}
    return {key: build_library(proteome, setting, model)[0] for key, setting in distinct.items()}


def run_repetitions(params: PipelineParams, design: Design, libraries: Libraries) -> pa.Table:
    return run_study(partial(_repetition, libraries), params, design, {})


def _repetition(libraries: Libraries, params: PipelineParams, streams: Streams) -> list[Row]:
    metrics = assess(draw_experiment(params, libraries[library_key(params)], streams))
    return [{"metric": name, "value": value} for name, value in metrics.items()]
