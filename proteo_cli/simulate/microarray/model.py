"""Log ratios with correlated blocks of genes, and gaps set by quality (Sun 2012, V.B.1)."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from proteo_cli.impute.quality import worst_cells
from proteo_cli.simulate.microarray.params import MicroarrayParams
from proteo_cli.simulate.sweeps import Streams
from proteo_cli.tables.matrices import matrix_table

CLASSES = ("control", "case")


@dataclass(frozen=True)
class Experiment:
    """Genes by samples: the training samples first, then the test samples."""

    signal: np.ndarray
    measured: np.ndarray
    gaps: np.ndarray
    labels: np.ndarray
    n_training: int
    fold_changes: np.ndarray  # of each gene, in the cases
    noise_sd: np.ndarray

    @property
    def with_gaps(self) -> np.ndarray:
        return np.where(self.gaps, np.nan, self.measured)


def simulate_experiment(params: MicroarrayParams, streams: Streams) -> Experiment:
    """Equations 5.1 to 5.6. The threshold that gives the training set its rate holds for all."""
    n, total = params.training_samples, params.training_samples + params.test_samples
    labels = np.concatenate([np.arange(n), np.arange(params.test_samples)]) % 2
    changes = _fold_changes(params, streams.rng("fold changes"))
    signal = changes[:, None] * labels + _block_variation(params, total, streams)
    noise_sd = params.noise * streams.rng("noise levels").standard_exponential(params.genes)
    noise = noise_sd[:, None] * streams.rng("noise").standard_normal((total, params.genes)).T
    sizes = np.abs(noise[:, :n])
    poor = worst_cells(sizes, params.missing_rate)
    gaps = np.abs(noise) > (sizes[~poor].max() if poor.any() else np.inf)
    return Experiment(signal, signal + noise, gaps, labels, n, changes, noise_sd)


def _fold_changes(params: MicroarrayParams, rng: np.random.Generator) -> np.ndarray:
    """The markers are the first genes, and so fill whole blocks: half go up, then half down."""
    sizes = params.fold_change + params.fold_change_sd * rng.standard_normal(params.markers)
    signs = np.where(np.arange(params.markers) < params.markers / 2, 1, -1)
    return np.pad(signs * sizes, (0, params.genes - params.markers))


def _block_variation(params: MicroarrayParams, n_samples: int, streams: Streams) -> np.ndarray:
    """The covariance of 5.4 and 5.5, as a factor for each block and one for each gene."""
    blocks = np.arange(params.genes) // params.block_size
    shared = streams.rng("blocks").standard_normal((n_samples, blocks[-1] + 1)).T[blocks]
    own = streams.rng("genes").standard_normal((n_samples, params.genes)).T
    rho = params.correlation
    return params.block_sd * (np.sqrt(rho) * shared + np.sqrt(1 - rho) * own)


def experiment_tables(experiment: Experiment) -> dict[str, pa.Table]:
    """By name: four matrices and the classes of each set of samples, and the genes' truth."""
    n_genes, n = len(experiment.signal), experiment.n_training
    genes = [f"gene_{number + 1:0{len(str(n_genes))}}" for number in range(n_genes)]
    truth = {"log2_fold_change": experiment.fold_changes, "noise_sd": experiment.noise_sd}
    tables = {"genes": pa.table({"id": genes} | truth)}
    matrices = {
        "signal": experiment.signal,
        "measured": experiment.measured,
        "errors": np.abs(experiment.measured - experiment.signal),
        "missing": experiment.with_gaps,
    }
    for part, columns in (("training", slice(n)), ("test", slice(n, None))):
        classes = [CLASSES[label] for label in experiment.labels[columns]]
        samples = [f"{part}_{number + 1:03}" for number in range(len(classes))]
        tables[f"{part}_classes"] = pa.table({"sample": samples, "class": classes})
        for name, values in matrices.items():
            tables[f"{part}_{name}"] = matrix_table(genes, samples, values[:, columns], "gene")
    return tables
