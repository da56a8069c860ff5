"""Left-censored data: a probabilistic dropout model, after Ahlmann-Eltze and Anders 2020.

A value is normal about its row's level plus its sample's. It goes missing with probability
Phi((limit - value) / softness), with a limit for each sample. EM fits all of these, with the
rows' variances shrunk together, and a gap gets its expected value given that it went missing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from proteo_cli.core.notes import note
from proteo_cli.impute.conditional import additive_fill
from proteo_cli.impute.params import ImputeParams
from proteo_cli.impute.problem import Problem

_ITERATIONS = 30
_PRIOR_SAMPLES = 4.0  # the weight of the common variance in each row's
_CURVE_CELLS = 200_000  # about as many cells fit the dropout curves
_MIN_CURVE_ROWS = 2000


@dataclass(frozen=True)
class Dropout:
    limits: np.ndarray  # where half of a sample's values are lost
    softness: float


def estimate(problem: Problem, params: ImputeParams) -> np.ndarray:
    filled, levels, variances, dropout = _fit(problem.training)
    note(f"half of the values go missing at about {np.median(dropout.limits):.3g} (log scale)")
    new = problem.new
    if new.size:
        means = levels + _offsets(new, levels, variances)
        own = Dropout(np.full(new.shape[1], np.median(dropout.limits)), dropout.softness)
        for _ in range(_ITERATIONS // 2):
            own = _with_better_limits(own, new, means, variances)
        new, _ = _given_missing(means, variances, own.limits, own.softness)
    return np.hstack([filled, new])[problem.targets]


def _fit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, Dropout]:
    """The filled values, the rows' levels and variances as columns, and the dropout curves."""
    gaps, width = np.isnan(values), values.shape[1]
    rows, columns = np.nonzero(gaps)
    some = slice(
        None, None, max(1, min(values.size // _CURVE_CELLS, len(values) // _MIN_CURVE_ROWS))
    )
    filled, offsets, uncertainty = additive_fill(values), np.zeros(width), np.zeros(len(values))
    spread = float(filled.std()) or 1e-9
    dropout = Dropout(np.nanquantile(values[some], gaps.mean()) + offsets, spread / 2)
    n_known = width - gaps.sum(axis=1)
    variances = np.zeros((len(values), 1))
    for _ in range(_ITERATIONS):
        levels = _shrunk((filled - offsets).mean(axis=1, keepdims=True), variances / width)
        squares = ((filled - levels - offsets) ** 2).sum(axis=1) + uncertainty
        common = max(np.average(squares, weights=n_known) / max(width - 1, 1), 1e-6 * spread**2)
        variances = ((squares + _PRIOR_SAMPLES * common) / (width - 1 + _PRIOR_SAMPLES))[:, None]
        offsets = _offsets(filled, levels, variances)
        given = values[some], levels[some] + offsets, variances[some]
        dropout = _with_better_softness(_with_better_limits(dropout, *given), *given, spread)
        means = levels[rows, 0] + offsets[columns]
        filled[gaps], left = _given_missing(
            means, variances[rows, 0], dropout.limits[columns], dropout.softness
        )
        uncertainty = np.bincount(rows, left, len(values)).astype(float)
    return filled, levels, variances, dropout


def _shrunk(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Levels under a normal prior from all rows, which holds a row that is nearly all gaps."""
    prior = means.var() + variances.mean() + 1e-100
    return means + (means.mean() - means) * variances / (variances + prior)


def _offsets(values: np.ndarray, levels: np.ndarray, variances: np.ndarray) -> np.ndarray:
    weights = ~np.isnan(values) / variances
    return np.nansum((values - levels) * weights, axis=0) / weights.sum(axis=0)


def _mills_ratio(z: np.ndarray) -> np.ndarray:
    z = np.maximum(z, -1000)
    return np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)


def _given_missing(
    means: np.ndarray, variances: np.ndarray, limits: np.ndarray, softness: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a normal value, given that it went missing."""
    total = variances + softness**2
    z = (limits - means) / np.sqrt(total)
    ratio = _mills_ratio(z)
    narrowing = variances / total * np.clip(ratio * (z + ratio), 0, 1)
    return means - variances / np.sqrt(total) * ratio, variances * (1 - narrowing)


def _probits(
    dropout: Dropout, values: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """z, with Phi(z) the chance of what happened to each cell, and its slope in the limit."""
    gaps = np.isnan(values)
    slopes = np.where(gaps, 1 / np.sqrt(variances + dropout.softness**2), -1 / dropout.softness)
    return (dropout.limits - np.where(gaps, means, values)) * slopes, slopes


def _with_better_limits(
    dropout: Dropout, values: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> Dropout:
    """One damped Newton step."""
    z, slopes = _probits(dropout, values, means, variances)
    ratio = _mills_ratio(z)
    curvature = (slopes**2 * np.clip(ratio * (z + ratio), 0, 1)).sum(axis=0)
    step = (slopes * ratio).sum(axis=0) / (curvature + 1 / dropout.softness**2)
    return Dropout(dropout.limits + step, dropout.softness)


def _with_better_softness(
    dropout: Dropout, values: np.ndarray, means: np.ndarray, variances: np.ndarray, spread: float
) -> Dropout:
    tried = np.clip(dropout.softness * np.array([1, 0.88, 1.15]), spread / 100, spread * 100)
    options = [Dropout(dropout.limits, softness) for softness in tried]
    return max(options, key=lambda d: log_ndtr(_probits(d, values, means, variances)[0]).sum())
