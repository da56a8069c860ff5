"""Identifiability and detection, from the number of a pilot's runs that saw each peptide.

That number is binomial, with the chance TPR(mu) x expit(log odds + shift + spread z), where z is
the peptide's own standard normal number. The likelihood is integrated over z.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, ndtri

from proteo_cli.simulate.pipeline.instrument import true_positive_rate
from proteo_cli.simulate.pipeline.params import PipelineParams

_MOST_PEPTIDES = 8000
_NODES = np.linspace(-3.5, 3.5, 21)
_LOG_WEIGHTS = -(_NODES**2) / 2 - logsumexp(-(_NODES**2) / 2)
_QUANTILES = (np.arange(7) + 0.5) / 7


@dataclass(frozen=True)
class Sightings:
    """One entry for each peptide. Without the unseen ones, the likelihood is truncated at 0."""

    runs: int
    counts: np.ndarray
    log_odds: np.ndarray
    signal: np.ndarray  # its mean intensity; for an unseen peptide, its protein's


def fit_identification(sightings: Sightings, params: PipelineParams) -> tuple[float, float, float]:
    """The shift, the spread, and k of 4.9; ``params`` holds the pilot's noise and variation.

    A loss that also strikes the strongest peptides is put down to identification, so k is at
    least what detects those always.
    """
    step = slice(None, None, len(sightings.counts) // _MOST_PEPTIDES + 1)
    counts, log_odds = sightings.counts[step, None], sightings.log_odds[step, None]
    signals = _likely_signals(sightings.signal[step], counts[:, 0] == 0, params)
    ratios = signals / (params.alpha * signals + params.beta + 1e-12 * signals)
    least = np.log(np.quantile(ratios, 0.95)) * -params.detection_power

    def deviance(point: np.ndarray) -> float:
        trial = replace(params, detection_scale=_scale(point[2]))
        detected = true_positive_rate(trial, signals).mean(axis=1, keepdims=True)
        chance = np.clip(
            detected * expit(log_odds + point[0] + point[1] * _NODES), 1e-12, 1 - 1e-12
        )
        missed = np.log1p(-chance)
        terms = counts * np.log(chance) + (sightings.runs - counts) * missed
        likelihood = logsumexp(terms + _LOG_WEIGHTS, axis=1)
        if counts.all():
            likelihood -= np.log(-np.expm1(sightings.runs * missed) @ np.exp(_LOG_WEIGHTS))
        return float(-likelihood.mean())

    bounds = [(-20, 20), (0, 10), (least, least + 8)]
    best = minimize(deviance, [0, 1, least + 0.5], bounds=bounds, options={"ftol": 1e-7}).x
    return float(best[0]), float(best[1]), _scale(best[2])


def _scale(log_scale: float) -> float:
    return float(min(np.exp(log_scale), 1e6))


def _likely_signals(means: np.ndarray, is_unseen: np.ndarray, params: PipelineParams) -> np.ndarray:
    """A few values of mu for each peptide: over the samples, and over an unknown efficiency."""
    samples = np.maximum(1 + params.variation * ndtri(_QUANTILES), 1e-3)
    efficiency = (
        params.min_efficiency + (params.max_efficiency - params.min_efficiency) * _QUANTILES
    )
    shuffled = (efficiency / efficiency.mean())[[2, 5, 0, 3, 6, 1, 4]]
    return means[:, None] * samples * np.where(is_unseen[:, None], shuffled, 1)
