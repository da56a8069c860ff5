"""Identifiability and detection, from the number of a pilot's runs that saw each peptide.

That number is binomial, with the chance TPR(mu) x expit(log odds + shift + spread z), where z is
the peptide's own standard normal number. The likelihood is integrated over z, and for a peptide
that was never seen over its efficiency too.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, ndtri, softmax

from proteo_cli.simulate.pipeline.instrument import true_positive_rate
from proteo_cli.simulate.pipeline.params import PipelineParams

_MOST_PEPTIDES = 20_000
_NODES = np.linspace(-3.5, 3.5, 21)
_WEIGHTS = softmax(-(_NODES**2) / 2)
_QUANTILES = (np.arange(6) + 0.5) / 6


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
    counts, log_odds = sightings.counts[step], sightings.log_odds[step]
    signal, seen = sightings.signal[step], counts > 0
    low, high = params.min_efficiency, params.max_efficiency
    unseen_signal = np.outer((low + (high - low) * _QUANTILES) / ((low + high) / 2), signal[~seen])
    strong = np.quantile(signal, 0.95)
    least = params.detection_power * np.log(params.alpha + params.beta / strong + 1e-12)

    def deviance(point: np.ndarray) -> float:
        trial = replace(params, detection_scale=_scale(point[2]))
        identified = expit(log_odds[:, None] + point[0] + point[1] * _NODES)
        chances = _chances(trial, signal[seen], identified[seen])
        terms = counts[seen, None] * np.log(chances / (1 - chances))
        total = logsumexp(terms + sightings.runs * np.log1p(-chances), axis=1, b=_WEIGHTS).sum()
        if seen.all():
            total -= np.log(1 - (1 - chances) ** sightings.runs @ _WEIGHTS).sum()
        else:
            never = (1 - _chances(trial, unseen_signal, identified[~seen])) ** sightings.runs
            total += np.log(never.mean(axis=0) @ _WEIGHTS + 1e-300).sum()
        return float(-total / len(counts))

    bounds = [(-20, 20), (0, 10), (least, least + 12)]
    best = minimize(deviance, [0, 1, least + 0.5], bounds=bounds, options={"ftol": 1e-7}).x
    return float(best[0]), float(best[1]), _scale(best[2])


def _scale(log_scale: float) -> float:
    return float(min(np.exp(log_scale), 1e6))


def _chances(params: PipelineParams, signal: np.ndarray, identified: np.ndarray) -> np.ndarray:
    """Of being seen in one run, with detection averaged over the samples' variation."""
    samples = np.maximum(1 + params.variation * ndtri(_QUANTILES), 1e-3)
    detected = true_positive_rate(params, signal[..., None] * samples).mean(-1, keepdims=True)
    return np.clip(detected * identified, 1e-12, 1 - 1e-12)
