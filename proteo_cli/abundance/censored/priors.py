"""What is believed before a table is seen. A small table keeps close to it, a large one need not."""

import numpy as np

from proteo_cli.abundance.censored.families import FAMILIES
from proteo_cli.abundance.censored.general import GENERAL
from proteo_cli.abundance.censored.training import Prior
from proteo_cli.abundance.efficiency import Efficiency
from proteo_cli.chemistry.enzymes import find_enzyme
from proteo_cli.chemistry.peptide_vectors import component_names

SPREAD = 0.1  # of one coefficient about the general model's
UNINFORMED_SPREAD = 0.25  # about 0, where there is no general model
_STRENGTH_SPREAD = 0.5  # of a factor on all of the general model's coefficients
_FIXED = 1e-5
_USUAL_PEPTIDES = (np.log(15), 1.0)


def prior_for(
    x: np.ndarray,
    centre: np.ndarray,
    quantity: str,
    vector: str,
    enzyme: str,
    n_runs: int,
    given: Efficiency | None,
) -> Prior:
    is_general = (
        vector == "properties" and find_enzyme(enzyme).name.startswith("trypsin") and GENERAL
    )
    means = np.zeros((2, len(centre)))
    if given is not None:
        means[:] = given.coefficients, given.identifiability
    elif is_general:
        means[:] = np.transpose([GENERAL[name] for name in component_names(vector)])
    odds = means[1, 0] + centre @ means[1] if means[1].any() else 1.0
    means[:, 0] = 0
    spreads = (SPREAD if is_general else UNINFORMED_SPREAD) / np.maximum(x.std(axis=0), 1)
    rest = np.array([_USUAL_PEPTIDES, *FAMILIES[quantity].PRIOR])
    if quantity == "count":
        rest[-1, 0] += np.log(n_runs)  # pooled counts saturate later
    covariance = np.diag(np.concatenate([spreads, spreads, rest[:, 1]]) ** 2)
    for first, mean in zip((0, len(centre)), means, strict=True):
        block = slice(first, first + len(centre))
        covariance[block, block] += _STRENGTH_SPREAD**2 * np.outer(mean, mean)
        covariance[block, block] *= 1 if given is None else _FIXED**2
    covariance[0, 0] = _FIXED**2  # the amounts carry the scale
    covariance[len(centre), len(centre)], means[1, 0] = 1.5**2, odds
    return Prior(np.concatenate([*means, rest[:, 0]]), np.linalg.inv(covariance))
