"""KNNimpute (Troyanskaya et al. 2001; Sun 2012, V.B.2.a)."""

import numpy as np

from proteo_cli.impute import neighbours
from proteo_cli.impute.params import ImputeParams
from proteo_cli.impute.problem import Problem


def estimate(problem: Problem, params: ImputeParams) -> np.ndarray:
    """The mean of the nearest rows, weighted by the reciprocal of their distance (5.7 to 5.9)."""
    k = params.neighbours or neighbours.DEFAULT_NEIGHBOURS
    known = problem.known_in_training

    def weighted_mean(rows: np.ndarray, found: np.ndarray) -> np.ndarray:
        offsets = neighbours.neighbour_values(problem, found) - problem.training[rows, None]
        offsets = np.where(known[rows, None], offsets, 0)
        distances = np.sqrt(np.einsum("tkn,tkn->tk", offsets, offsets))
        weights = 1 / np.maximum(distances, 1e-100)
        return neighbours.mean_of_first_known(problem, rows, found, k, weights)

    measure = neighbours.euclidean(problem)
    return neighbours.from_neighbours(
        problem, measure, neighbours.shortlist_length(k), weighted_mean
    )
