"""KNNimpute (Troyanskaya et al. 2001; Sun 2012, V.B.2.a)."""

import numpy as np

from proteo_cli.impute import neighbours
from proteo_cli.impute.params import ImputeParams
from proteo_cli.impute.problem import Problem


def estimate(problem: Problem, params: ImputeParams) -> np.ndarray:
    """The mean of the nearest rows, weighted by the reciprocal of their distance (5.7 to 5.9)."""
    k = params.neighbours or neighbours.DEFAULT_NEIGHBOURS
    known, filled = problem.known_in_training, problem.row_mean_filled()[:, : problem.n_training]

    def weighted_mean(rows: np.ndarray, found: np.ndarray) -> np.ndarray:
        offsets = filled[found]
        offsets -= filled[rows, None]
        offsets *= offsets
        distances = _distances(offsets, known[rows, :, None].astype(float), known[found])
        order = np.argsort(distances, axis=1, kind="stable")
        found, distances = (np.take_along_axis(a, order, axis=1) for a in (found, distances))
        weights = 1 / np.maximum(distances, 1e-100)
        return neighbours.mean_of_first_known(problem, rows, found, k, weights)

    measure = neighbours.euclidean(problem)
    return neighbours.from_neighbours(
        problem, measure, neighbours.shortlist_length(k), weighted_mean
    )


def _distances(squares: np.ndarray, own: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The root mean square over the samples in which both rows are known.

    The mean over all the target's samples, with the candidate's row mean in its gaps, counts as
    one more, so that a candidate with little overlap is not near by chance.
    """
    overall = squares @ own / own.sum(axis=1, keepdims=True)
    return np.sqrt(((squares * theirs) @ own + overall) / (theirs @ own + 1))[:, :, 0]
