"""proteo simulate-microarray"""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from proteo_cli.cli.command import command, parameters
from proteo_cli.cli.job import Job
from proteo_cli.cli.study_options import CommaList, study_design, study_options
from proteo_cli.core.errors import UsageError
from proteo_cli.core.notes import note
from proteo_cli.simulate.microarray.params import REPLICATES, MicroarrayParams

_HELP = {
    "genes": "Rows of the matrix.",
    "markers": "Genes that differ between the two classes.",
    "training_samples": "Half from each class.",
    "test_samples": "Each is imputed alone, against the training samples.",
    "block_size": "Genes in a correlated block (D).",
    "block_sd": "SD of the biological variation (sigma_u).",
    "correlation": "Within a block (rho).",
    "noise": "Mean of the genes' noise SDs (mu_e).",
    "fold_change": "Mean log2 fold change of a marker (mu_r).",
    "fold_change_sd": "Its SD among the markers (sigma_r).",
    "missing_rate": "Fraction of the cells, the noisiest, that become gaps (r).",
    "methods": "Any of impute-microarray's methods.",
    "neighbours": "K of knn, lls and ls.",
    "classifiers": "Of lda, 3nn and svm; '' measures NRMSE alone.",
    "select": "Of ttest and sffs.",
    "n_markers": "Numbers of genes to classify by.",
    "sffs_pool": "SFFS searches among this many genes, the best by t-test.",
}


def _model_options(function: Callable[..., None]) -> Callable[..., None]:
    for name, text in reversed(_HELP.items()):
        default = getattr(MicroarrayParams, name)
        is_list = isinstance(default, tuple)
        function = click.option(
            f"--{name.replace('_', '-')}",
            type=CommaList(type(default[0])) if is_list else type(default),
            default=",".join(map(str, default)) if is_list else default,
            help=text,
        )(function)
    return function


@command(
    "simulate-microarray",
    inputs=None,
    plot=True,
    examples="""
        proteo simulate-microarray --replicates 20 --sweep missing-rate=0.01,0.1,0.25 --plot r.png
        proteo simulate-microarray --config figure22.toml --shard 3/16 -o part3.parquet
        proteo simulate-microarray --noise 0.4 --dataset example -o example.tsv
    """,
)
@study_options(REPLICATES)
@_model_options
@click.option(
    "--dataset",
    type=click.Path(file_okay=False),
    help="Write the first replicate's matrices and truth to this folder. --replicates is then 1 "
    "unless given.",
)
def main(job: Job, **flags: Any) -> None:
    """Measure what imputation does to a classifier, on simulated microarrays.

    Each replicate draws a data set, discards its noisiest cells, imputes them by each method,
    selects genes, trains classifiers and tests them on new samples. Writes metrics.
    """
    from proteo_cli.simulate.microarray.study import simulate_microarray

    params = parameters(MicroarrayParams, job, flags)
    design = study_design(params, job.seed, flags)
    if flags["dataset"]:
        if design.sweeps:
            raise UsageError("--dataset writes the data of one setting; leave out --sweep")
        design = design if job.given("replicates") else replace(design, replicates=1)
        _write_dataset(job, Path(flags["dataset"]), params)
    metrics = simulate_microarray(params, design)
    if job.plot:
        from proteo_cli.report.sweep_plots import plot_sweep

        *others, x = list(design.sweeps) or ["n_markers" if params.classifiers else "method"]
        job.save_plot(plot_sweep(metrics, x, "method", [*others, "selection", "classifier"]))
    job.write(metrics, "metrics", asdict(params) | {"replicates": design.replicates})


def _write_dataset(job: Job, folder: Path, params: MicroarrayParams) -> None:
    from proteo_cli.simulate.microarray.model import experiment_tables, simulate_experiment
    from proteo_cli.simulate.sweeps import Streams

    folder.mkdir(parents=True, exist_ok=True)
    tables = experiment_tables(simulate_experiment(params, Streams(job.seed, 1)))
    for name, table in tables.items():
        job.write(table, "table", params, path=str(folder / f"{name}.tsv"))
    note(f"wrote {len(tables)} tables of the first replicate to {folder}")
