"""The imputation methods by name. Each is imported when it is first asked for."""

from collections.abc import Sequence
from importlib import import_module

import numpy as np

from proteo_cli.impute.conditional import MAX_COVARIANCE_WIDTH
from proteo_cli.impute.problem import Estimator

_MAX_LOCAL_OPERATIONS = 3e11

METHODS = {
    "auto": "blend.estimate",
    "zero": "averages.zero",
    "ravg": "averages.row_average",
    "knn": "knn.estimate",
    "lls-l2": "lls.by_distance",
    "lls-pc": "lls.by_correlation",
    "ls": "ls.estimate",
    "bpca": "bpca.estimate",
    "gaussian": "gaussian.over_samples",
    "gaussian-rows": "gaussian.over_rows",
    "local": "local.estimate",
    "censored": "censored.estimate",
}


def estimator(method: str) -> Estimator:
    module, name = METHODS[method].split(".")
    function: Estimator = getattr(import_module(f"proteo_cli.impute.{module}"), name)
    return function


def suited(methods: Sequence[str], values: np.ndarray) -> list[str]:
    """Those of the methods that are worth trying on a matrix of this shape."""
    n_rows, n_samples = values.shape
    over_samples = n_samples <= min(MAX_COVARIANCE_WIDTH, 4 * n_rows + 50)
    local_operations = n_samples * np.sum(np.isnan(values).sum(axis=1) ** 2.0)
    suits = {
        "gaussian": over_samples,
        "bpca": n_samples <= MAX_COVARIANCE_WIDTH,
        "local": over_samples and local_operations < _MAX_LOCAL_OPERATIONS,
        "gaussian-rows": n_rows <= min(MAX_COVARIANCE_WIDTH, 4 * n_samples + 50),
    }
    return [method for method in methods if suits.get(method, True)]
