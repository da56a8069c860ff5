"""From peptides to proteins, through three filters (Sun 2012, IV.B.4.a).

Intensities are samples by peptides, 0 where missing. ``parent`` is each peptide's protein, sorted.
"""

import numpy as np

from proteo_cli.simulate.pipeline.params import PipelineParams

_LEAST_COMMON_SAMPLES = 3


def per_protein(values: np.ndarray, parent: np.ndarray, proteins: int) -> np.ndarray:
    """Sums over each protein's peptides: samples by proteins."""
    sums = np.zeros((len(values), proteins))
    starts = np.flatnonzero(np.diff(parent, prepend=-1))
    if len(starts):
        sums[:, parent[starts]] = np.add.reduceat(values, starts, axis=1, dtype=float)
    return sums


def is_reproducible(params: PipelineParams, intensities: np.ndarray) -> np.ndarray:
    missing = np.count_nonzero(intensities == 0, axis=0) / len(intensities)
    return (missing <= params.max_missing) & (missing < 1)


def is_concordant(
    params: PipelineParams, intensities: np.ndarray, parent: np.ndarray
) -> np.ndarray:
    """A peptide with no sibling to be compared with passes only if one peptide is enough."""
    if params.min_correlation == -1:
        return np.ones(len(parent), bool)
    means = sibling_correlations(intensities, parent)
    return np.where(np.isnan(means), params.min_peptides == 1, means > params.min_correlation)


def sibling_correlations(intensities: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Each peptide's mean correlation with the others of its protein; nan if it has none.

    A pair is compared in the samples that have both. Proteins of one size are done together.
    """
    sizes = np.bincount(parent)[parent]
    means = np.full(len(parent), np.nan)
    for size in np.unique(sizes[sizes > 1]):
        members = np.flatnonzero(sizes == size)
        groups = intensities.T[members].reshape(-1, size, len(intensities))
        means[members] = _mean_correlations(groups).ravel()
    return means


def _mean_correlations(groups: np.ndarray) -> np.ndarray:
    """Takes proteins by peptides by samples. A peptide that does not vary correlates with none."""
    seen = (groups > 0).astype(float)
    values = (groups / np.maximum(groups.max(axis=2, keepdims=True), 1e-300) - 1) * seen
    common = seen @ seen.mT
    sums = values @ seen.mT
    spreads = np.maximum(common * (values**2 @ seen.mT) - sums**2, 1e-18)
    pairs = (common * (values @ values.mT) - sums * sums.mT) / np.sqrt(spreads * spreads.mT)
    counted = (common >= _LEAST_COMMON_SAMPLES) & ~np.eye(groups.shape[1], dtype=bool)
    with np.errstate(invalid="ignore"):
        return (pairs * counted).sum(axis=2) / counted.sum(axis=2)


def roll_up(
    params: PipelineParams, intensities: np.ndarray, parent: np.ndarray, proteins: int
) -> np.ndarray:
    """The mean of the peptides seen in a sample, over kappa; 0 where they are too few."""
    counts = per_protein(intensities > 0, parent, proteins)
    means = per_protein(intensities, parent, proteins) / np.maximum(counts, 1)
    return np.where(counts >= params.min_peptides, means / params.response, 0)


def quantification_error(true: np.ndarray, estimated: np.ndarray) -> float:
    """Equation 4.12, over the cells where the protein is present."""
    present = true > 0
    return float(np.mean(np.abs(estimated[present] / true[present] - 1))) if present.any() else 0.0
