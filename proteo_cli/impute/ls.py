"""Least squares imputation from single genes (Bø et al. 2004; Sun 2012, V.B.2.c)."""

import numpy as np

from proteo_cli.impute import neighbours
from proteo_cli.impute.params import ImputeParams
from proteo_cli.impute.problem import Problem, bounded


def estimate(problem: Problem, params: ImputeParams) -> np.ndarray:
    """A weighted mean of the regressions on each of the most correlated rows (5.13 to 5.16)."""
    k = params.neighbours or neighbours.DEFAULT_NEIGHBOURS
    known = problem.known_in_training
    centred = np.where(known, problem.training - problem.row_means, 0)

    def regressions(rows: np.ndarray, found: np.ndarray) -> np.ndarray:
        mask, means = known[rows], problem.row_means[rows]
        count = mask.sum(axis=1, keepdims=True)
        target = np.where(mask, problem.training[rows] - means, 0)
        others = centred[found]
        sums = others @ np.stack([mask, target], axis=2)
        shifts, products = sums[:, :, 0] / count, sums[:, :, 1]
        others *= others
        raw_squares = (others @ mask[:, :, None].astype(float))[:, :, 0]
        squares, centres = raw_squares - count * shifts**2, problem.row_means[found, 0] + shifts
        varies = squares > 1e-10 * raw_squares + 1e-20 * centres**2
        slopes = products / np.where(varies, squares, np.inf)
        r2 = np.minimum(slopes * products / ((target**2).sum(axis=1, keepdims=True) + 1e-300), 1)
        weights = (r2 / (1 - r2 + 1e-6)) ** 2 * (count >= neighbours.MIN_KNOWN_FOR_CORRELATION)
        line = means - slopes * centres, slopes
        return neighbours.mean_of_first_known(problem, rows, found, k, weights, line)

    measure, count = neighbours.correlation(problem), neighbours.shortlist_length(k)
    return bounded(problem, neighbours.from_neighbours(problem, measure, count, regressions))
