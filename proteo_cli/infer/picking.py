"""q-values of protein groups by picked competition (Savitski et al. 2015; The et al. 2022).

A false match falls on a protein or on the decoy made from it with equal chance. A decoy whose
target is present therefore stands for no false group, and counting it would only cost groups.
"""

import numpy as np

from proteo_cli.infer.edges import NONE
from proteo_cli.stats.qvalues import q_values


def picked_q_values(
    score: np.ndarray, group: np.ndarray, is_decoy: np.ndarray, origin: np.ndarray
) -> np.ndarray:
    """The q-value of each leading protein; NaN for other proteins and for groups that lost.

    `group` is each protein's leader, or NONE. A group loses if the counterpart of any of its
    proteins is in a better group; a hash of their `origin` decides a tie. A decoy without a
    counterpart always counts, so unpaired decoys give the classical, more cautious estimate.
    """
    members = np.flatnonzero(group != NONE)
    leaders, side = group[members], is_decoy[members].astype(np.int64)
    origins, pair = np.unique(origin[members], return_inverse=True)
    best = np.full((len(origins), 2), -np.inf)
    np.maximum.at(best, (pair, side), score[leaders])
    own, rival = score[leaders], best[pair, 1 - side]
    loses_tie = (origin[members] & np.uint64(1)) == side
    competes = (group == np.arange(len(group))) & (score > -np.inf)
    competes[leaders[(own < rival) | ((own == rival) & loses_tie)]] = False
    q = np.full(len(group), np.nan)
    q[competes] = q_values(score[competes], is_decoy[competes])
    return q
