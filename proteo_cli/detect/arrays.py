"""Lists of lists, held as flat arrays."""

import numpy as np
from numpy.typing import NDArray


def owners_and_steps(lengths: NDArray[np.integer]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each item of lists laid end to end: which list it is in, and its place there."""
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners]
