"""Large arrays: lists of lists held flat, and records taken a chunk at a time."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from proteo_cli.core.parallel import thread_map

T = TypeVar("T")

_CHUNK = 1 << 14  # records that stay in the processor's cache from one column to the next


def owners_and_steps(lengths: NDArray[np.integer]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each item of lists laid end to end: which list it is in, and its place there."""
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners]


def in_chunks(work: Callable[[slice], T], count: int) -> list[T]:
    """Map over runs of ``count`` rows, in threads. There is always one run, if empty."""
    starts = range(0, max(count, 1), _CHUNK)
    return thread_map(work, (slice(start, min(start + _CHUNK, count)) for start in starts))


def join_records(parts: Sequence[NDArray[np.void]]) -> NDArray[np.void]:
    """As ``np.concatenate``, without its slow copying of records field by field."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
