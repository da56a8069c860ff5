"""The trivial methods of Sun 2012, V.A: zero, and the row average (RAVG)."""

import numpy as np

from proteo_cli.impute.params import ImputeParams
from proteo_cli.impute.problem import Problem


def zero(problem: Problem, params: ImputeParams) -> np.ndarray:
    return np.zeros((len(problem.targets), problem.values.shape[1]))


def row_average(problem: Problem, params: ImputeParams) -> np.ndarray:
    return np.repeat(problem.row_means[problem.targets], problem.values.shape[1], axis=1)
