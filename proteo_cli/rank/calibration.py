"""One scale for the scores of all folds, found without a look at held-out labels."""

import numpy as np

from proteo_cli.rank.matches import Matches

_PRIOR = np.array([2.0, 0.0])
_PRIOR_PRECISION = 0.05
_MAX_STEPS = 30


def logistic(log_odds: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(log_odds / 2)) / 2


def log_odds_scale(matches: Matches, scores: np.ndarray) -> tuple[float, float]:
    """The gain and offset that turn training scores into the log-odds of being correct.

    A spectrum's winner is correct with probability p = logistic(gain * score + offset), and
    otherwise as likely a decoy as a target, so it is a target with probability (1 + p) / 2. That
    likelihood is maximised by Fisher scoring. The gain is always positive.
    """
    winners = matches.winners(scores)
    if len(winners) == 0:
        return 1.0, 0.0
    values, is_target = scores[winners], ~matches.is_decoy[winners]
    centre, spread = float(np.median(values)), max(float(values.std()), 1e-9)
    x = np.column_stack([(values - centre) / spread, np.ones(len(values))])
    weights = _PRIOR
    for _ in range(_MAX_STEPS):
        p = logistic(x @ weights)
        slope = x.T @ (is_target * 2 * p / (1 + p) - p) - _PRIOR_PRECISION * (weights - _PRIOR)
        information = (x.T * (p * p * (1 - p) / (1 + p))) @ x + _PRIOR_PRECISION * np.eye(2)
        step = np.linalg.solve(information, slope)
        weights = weights + step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-3:
            break
    gain = max(float(weights[0]), 0.1) / spread
    return gain, float(weights[1]) - gain * centre
