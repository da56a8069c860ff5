"""The noise of 4.8 and the variation of 4.4, from a pilot's intensities.

Intensities are runs by peptides, 0 where missing. Peptides of one protein rise and fall
together, so what they do not share is noise, and no technical replicates are needed.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from proteo_cli.core.errors import DataError

_LEAST_FREEDOM = 30
_MOST_PROTEINS = 1000
_ROUNDS = 4


def equalised(intensities: np.ndarray) -> np.ndarray:
    """Take out differences in loading, by each run's median ratio to the peptides' means."""
    repeated = intensities[:, np.count_nonzero(intensities, axis=0) > 1]
    logs = np.ma.masked_array(np.log(np.where(repeated > 0, repeated, 1)), repeated <= 0)
    offsets = np.zeros((len(logs), 1))
    for _ in range(_ROUNDS if repeated.size else 0):
        centred = logs - (logs - offsets).mean(axis=0)
        offsets = np.ma.median(centred, axis=1, keepdims=True).filled(0)
    return intensities / np.exp(offsets - offsets.mean())


def fit_noise(proteins: Sequence[np.ndarray]) -> tuple[float, float]:
    """Alpha and beta, by regressing squared relative residuals on 1 and 1 / mu."""
    blocks = [block for block in map(_informative, proteins) if block.size]
    blocks = blocks[:: len(blocks) // _MOST_PROTEINS + 1]
    if sum(np.count_nonzero(block) - sum(block.shape) + 1 for block in blocks) < _LEAST_FREEDOM:
        raise DataError(
            "too few proteins have two peptides that were seen together in two runs, so noise "
            "cannot be told from variation; give a larger pilot"
        )
    seen = np.concatenate([block[block > 0] for block in blocks])
    fitted = [np.where(block > 0, block, 1) for block in blocks]
    alpha, beta = 1.0, 0.0
    for _ in range(_ROUNDS):
        steps = [_refit(*pair, alpha, beta) for pair in zip(blocks, fitted, strict=True)]
        fitted = [step[0] for step in steps]
        signal = np.concatenate([mu[block > 0] for mu, block in zip(fitted, blocks, strict=True)])
        freedom = np.concatenate([step[1] for step in steps])
        alpha, beta = _variance_terms((seen / signal - 1) ** 2, freedom, signal)
    return alpha, beta


def _informative(block: np.ndarray) -> np.ndarray:
    """Without the runs and peptides that have one value, which a fit would merely repeat."""
    while True:
        runs, peptides = (np.count_nonzero(block, axis=axis) > 1 for axis in (1, 0))
        if runs.all() and peptides.all():
            return block
        block = block[runs][:, peptides]


def _refit(
    block: np.ndarray, signal: np.ndarray, alpha: float, beta: float
) -> tuple[np.ndarray, np.ndarray]:
    """A Gauss-Newton step for log mu = run + peptide, and 1 - leverage of each value.

    The runs' terms are eliminated, which leaves one equation for each peptide.
    """
    seen = block > 0
    weights = seen / (alpha + beta / signal + 1e-9)
    working = np.log(signal) + np.minimum(block / signal - 1, 3)
    totals = weights.sum(axis=1, keepdims=True)
    shares = weights / totals
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=0)) - weights.T @ shares, 1e-10, True)
    run_means = (shares * working).sum(axis=1, keepdims=True)
    peptides = inverse @ (weights * (working - run_means)).sum(axis=0)
    logs = run_means + peptides - (shares @ peptides)[:, None]
    cross = shares @ inverse
    variances = 1 / totals + np.diag(inverse) - 2 * cross + (cross * shares).sum(1, keepdims=True)
    return np.exp(np.where(seen, logs, 0)), (1 - weights * variances)[seen]


def _variance_terms(
    squares: np.ndarray, freedom: np.ndarray, signal: np.ndarray
) -> tuple[float, float]:
    """Least squares, weighted as for a gamma variable; values that a fit repeats are left out."""
    used = freedom > 0.05
    unit = np.median(signal)
    design = np.column_stack([np.ones(used.sum()), unit / signal[used]])
    root, terms = np.sqrt(freedom[used]), np.array([1.0, 0.1])
    for _ in range(10):
        weights = root / (design @ terms + 1e-12)
        terms = nnls(design * weights[:, None], squares[used] / freedom[used] * weights)[0]
    return float(terms[0]), float(terms[1] * unit)


def fit_variation(classes: Sequence[np.ndarray], alpha: float, beta: float) -> float:
    """Phi, from a peptide's squared CV in a class: phi^2 + alpha (1 + phi^2) + beta / mu."""
    excess = freedom = 0.0
    for intensities in classes:
        values = intensities[:, np.count_nonzero(intensities, axis=0) > 1]
        counts = np.count_nonzero(values, axis=0)
        means = values.sum(axis=0) / counts
        squares = ((values / means - 1) ** 2).sum(axis=0, where=values > 0)
        weights = counts - 1 - squares / counts  # undoes the bias of dividing by a sample's mean
        excess += (squares - weights * (alpha + beta / means)).sum()
        freedom += weights.sum()
    if freedom < _LEAST_FREEDOM:
        raise DataError("too few peptides were seen twice within a class; give a larger pilot")
    return float(np.sqrt(max(excess / freedom / (1 + alpha), 0)))
