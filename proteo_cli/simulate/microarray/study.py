"""What imputation does to a classifier (Sun 2012, V.B.3, Table VIII and Figure 21)."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from proteo_cli.core.notes import note
from proteo_cli.impute.imputation import fill
from proteo_cli.impute.params import PAPER_METHODS, ImputeParams
from proteo_cli.impute.problem import nrmse
from proteo_cli.simulate.microarray.model import Experiment, simulate_experiment
from proteo_cli.simulate.microarray.params import MicroarrayParams
from proteo_cli.simulate.sweeps import Design, Row, Streams, run_study
from proteo_cli.stats.classifiers import RULES, error_rate
from proteo_cli.stats.selection import rank_by_t_test, select_by_sffs

_COLUMNS = dict.fromkeys(("method", "classifier", "selection"), pa.string())
_SETTINGS_SUMMARISED = 24


def simulate_microarray(params: MicroarrayParams, design: Design) -> pa.Table:
    """The test errors, and each imputation's NRMSE against the signal, of every replicate."""
    metrics = run_study(replicate, params, design, _COLUMNS | {"n_markers": pa.int64()})
    _summarise(metrics, list(design.sweeps))
    return metrics


def replicate(params: MicroarrayParams, streams: Streams) -> list[Row]:
    experiment = simulate_experiment(params, streams)
    hidden = experiment.gaps.copy()
    hidden[:, experiment.n_training :] = False
    rows: list[Row] = []
    for method, values in _versions(experiment, params, streams.seed):
        rows += [{"method": method, **row} for row in _errors(values, experiment, params, streams)]
        if method in params.methods:
            error = nrmse(values[hidden], experiment.signal[hidden])
            rows.append({"metric": "nrmse", "value": error, "method": method})
    return rows


def _versions(
    experiment: Experiment, params: MicroarrayParams, seed: int
) -> Iterator[tuple[str, np.ndarray]]:
    """The signal, the measurements, and each imputation, in which a test sample stands alone."""
    yield "signal", experiment.signal
    yield "measured", experiment.measured
    for method in params.methods:
        values = experiment.with_gaps
        k = params.neighbours if method in PAPER_METHODS else None
        fill(values, ImputeParams(method, k, fill_empty=True, seed=seed), experiment.n_training)
        yield method, values


def _errors(
    values: np.ndarray, experiment: Experiment, params: MicroarrayParams, streams: Streams
) -> Iterator[Row]:
    x, new = np.split(values.T, [experiment.n_training])
    labels, truth = np.split(experiment.labels, [experiment.n_training])
    order, largest = rank_by_t_test(x, labels), max(params.n_markers)
    for selection in params.select:
        for classifier in params.classifiers:
            rule = RULES[classifier]
            sets = [order[: count + 1] for count in range(largest)]
            if selection == "sffs":
                rng = streams.rng("bolstering")
                sets = select_by_sffs(x, labels, rule, largest, params.sffs_pool, rng)
            for count in params.n_markers:
                genes = sets[count - 1]
                error = error_rate(rule(x[:, genes], labels), new[:, genes], truth)
                what = {"classifier": classifier, "selection": selection, "n_markers": count}
                yield {"metric": "error", "value": error, **what}


def _summarise(metrics: pa.Table, swept: list[str]) -> None:
    errors = metrics.filter(pc.equal(metrics["metric"], "error"))
    means = errors.group_by([*swept, "method"], use_threads=False).aggregate([("value", "mean")])
    by_setting: dict[str, dict[str, float]] = {}
    for row in means.to_pylist():
        setting = " ".join(f"{name.replace('_', '-')}={row[name]}" for name in swept)
        by_setting.setdefault(setting, {})[row["method"]] = row["value_mean"]
    if 0 < len(by_setting) <= _SETTINGS_SUMMARISED:
        methods = errors["method"].unique().to_pylist()
        lines = ["".join(f"{method:>{max(len(method) + 1, 9)}}" for method in methods)]
        for setting, figures in by_setting.items():
            cells = (f"{figures[method]:{max(len(method) + 1, 9)}.4f}" for method in methods)
            lines.append(f"{''.join(cells)}  {setting}".rstrip())
        note("mean error over classifiers and numbers of markers:\n" + "\n".join(lines))
