"""Small operations on arrays that several stages need."""

import numpy as np


def starts_of(keys: np.ndarray) -> np.ndarray:
    """Where each stretch of equal keys begins."""
    return np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)])


def distinct(keys: np.ndarray) -> np.ndarray:
    """The distinct keys in order; on integers, faster than ``np.unique``."""
    keys = np.sort(keys)
    return keys[starts_of(keys)]


def ragged_range(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges ``start:start + count`` end to end."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def logistic(log_odds: np.ndarray) -> np.ndarray:
    """1 / (1 + exp(-x)), without overflow."""
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def roc_curve(scores: np.ndarray, is_positive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The false and true positive rates at every threshold, from (0, 0) to (1, 1)."""
    _, codes = np.unique(-scores, return_inverse=True)
    counts = (np.bincount(codes, side).cumsum() for side in (~is_positive, is_positive))
    false, true = (np.append(0, count / count[-1]) for count in counts)
    return false, true
