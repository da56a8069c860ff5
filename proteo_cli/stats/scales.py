"""Telling intensities from their logs, taking logs, and telling why values are missing.

Arrays have a row for each gene, protein or peak, with nan for a gap.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from proteo_cli.core.notes import note

_VALUES_TO_LOOK_AT = 200_000
_MANY_ZEROS_SHARE = 0.05


def _some_known(values: np.ndarray) -> np.ndarray:
    rows = values[:: max(1, values.size // _VALUES_TO_LOOK_AT)]
    return rows[~np.isnan(rows)]


def looks_unlogged(values: np.ndarray) -> bool:
    """Whether the values are mostly positive, and too large or too skewed to be logs."""
    known = _some_known(values)
    positive = known[known > 0]
    if len(positive) < 3:
        return False
    low, middle, high = np.quantile(positive, [0.01, 0.5, 0.99])
    negative = -known[known < 0]
    if len(negative) and (len(negative) > len(positive) or np.quantile(negative, 0.99) > high / 4):
        return False
    return bool(high > 100 or high - middle > 8 * (middle - low) > 0)


def looks_like_ratios(values: np.ndarray) -> bool:
    """Whether the values are all positive and lie around 1, as unlogged ratios do."""
    known = _some_known(values)
    return bool(len(known) and known.min() > 0 and 0.5 <= np.median(known) <= 2)


def note_many_zeros(values: np.ndarray) -> None:
    known = _some_known(values)
    if np.sum(known == 0) > _MANY_ZEROS_SHARE * len(known):
        note("there are many zeros; if they stand for missing values, give --zero-is-missing")


@dataclass(frozen=True)
class LogScale:
    """log2, bent into a line below ``floor`` so that zeros and negative values have a place."""

    floor: float

    @classmethod
    def suited_to(cls, values: np.ndarray) -> Self:
        known = _some_known(values)
        positive, negative = known[known > 0], -known[known < 0]
        if not len(positive):
            return cls(1.0)
        if np.nanmin(values) > 0:
            return cls(float(np.nanmin(values)) / 1000)
        noise = float(np.median(negative)) if len(negative) else 0.0
        return cls(max(float(np.quantile(positive, 0.05)) / 2, noise))

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh(values / (2 * self.floor)) / np.log(2) + np.log2(self.floor)

    def back(self, logs: np.ndarray) -> np.ndarray:
        return np.sinh((logs - np.log2(self.floor)) * np.log(2)) * 2 * self.floor


def looks_censored(values: np.ndarray) -> bool:
    """Whether gaps are clearly more common in weak rows, as under a detection limit."""
    shares = np.isnan(values).mean(axis=1)
    seen = shares < 1
    if seen.sum() < 10 or np.ptp(shares[seen]) == 0:
        return False
    levels = np.nansum(values, axis=1)[seen] / (1 - shares[seen])
    _, codes, counts = np.unique(levels, return_inverse=True, return_counts=True)
    if len(counts) == 1:
        return False
    ranks = (np.cumsum(counts) - counts / 2)[codes] / len(levels)
    correlation = np.corrcoef(ranks, shares[seen])[0, 1]
    typical_rank = np.average(ranks, weights=shares[seen])
    return bool(typical_rank < 0.4 and correlation * np.sqrt(len(levels)) < -3)
