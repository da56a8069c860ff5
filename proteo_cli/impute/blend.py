"""The default: a blend of methods, weighted by how well they restore hidden cells.

A convex combination in the manner of LinCmb (Jörnsten et al. 2005), fitted on the user's own
training samples.
"""

from itertools import combinations

import numpy as np

from proteo_cli.core.notes import muted, note
from proteo_cli.impute.methods import estimator, suited
from proteo_cli.impute.params import ImputeParams
from proteo_cli.impute.problem import Problem, nrmse, trials

_CANDIDATES = ("ravg", "gaussian", "gaussian-rows", "local", "ls", "knn")
_MAX_BPCA_OPERATIONS = 1e6  # in larger matrices it is much like gaussian, and slower
_TRIAL_CELLS = 12_000
_MIN_TRIAL_CELLS = 20
_PRICE_OF_A_METHOD = 0.002  # it must lower the squared error by this share to be worth running


def estimate(problem: Problem, params: ImputeParams) -> np.ndarray:
    weights = _weights(problem, params)
    blend = np.zeros((len(problem.targets), problem.values.shape[1]))
    with muted():
        for method, weight in weights.items():
            blend += weight * estimator(method)(problem, params)
    return blend


def _weights(problem: Problem, params: ImputeParams) -> dict[str, float]:
    extra = ["bpca"] if problem.training.size * problem.n_training <= _MAX_BPCA_OPERATIONS else []
    methods, guessed, truths = suited([*_CANDIDATES, *extra], problem.training), [], [np.zeros(0)]
    with muted():
        for trial in trials(problem.training, _TRIAL_CELLS, np.random.default_rng(params.seed)):
            guessed.append([trial.guesses(estimator(method), params) for method in methods])
            truths.append(trial.truth)
    truth = np.concatenate(truths)
    if len(truth) < _MIN_TRIAL_CELLS:
        note("too few cells to compare methods on, so row averages were used")
        return {"ravg": 1.0}
    guesses = np.hstack(guessed)
    weights = best_blend(guesses - truth)
    chosen = {methods[i]: float(weights[i]) for i in np.argsort(-weights) if weights[i] > 0}
    note(
        f"blend: {', '.join(f'{weight:.0%} {method}' for method, weight in chosen.items())}; NRMSE "
        f"{nrmse(weights @ guesses, truth):.3f} on the {len(truth):,} hidden cells that chose it"
    )
    return chosen


def best_blend(errors: np.ndarray) -> np.ndarray:
    """Weights for the rows of ``errors``, none negative and of sum 1, with the least squares."""
    gram = errors @ errors.T
    gram = gram / (np.trace(gram) or 1) + 1e-12 * np.eye(len(gram))
    best, least = np.zeros(len(gram)), np.inf
    for size in range(1, len(gram) + 1):
        for members in map(list, combinations(range(len(gram)), size)):
            weights = np.zeros(len(gram))
            weights[members] = np.linalg.solve(gram[np.ix_(members, members)], np.ones(size))
            weights /= weights.sum()
            cost = weights @ gram @ weights * (1 + _PRICE_OF_A_METHOD * size)
            if weights.min() >= 0 and cost < least:
                best, least = weights, cost
    return best
