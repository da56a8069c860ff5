"""Small operations on rows that belong to numbered groups."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def encode(texts: pa.Array | pa.ChunkedArray) -> tuple[pa.Array, np.ndarray]:
    """The distinct texts in order of appearance, and each row's place among them."""
    distinct = pc.unique(texts)
    return distinct, pc.index_in(texts, distinct).to_numpy().astype(np.int64)


def places_in(texts: pa.Array, known: pa.Array) -> np.ndarray:
    """Each text's place among the known ones, or -1."""
    return pc.index_in(texts, known).fill_null(-1).to_numpy().astype(np.int64)


def combinations(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each combination of small whole keys, sorted, and each row's combination."""
    which = keys[0].astype(np.int64)
    for key in keys[1:]:
        if int(which.max(initial=0)) * (int(key.max(initial=0)) + 1) > 2**61:
            which = np.unique(which, return_inverse=True)[1]
        which = which * (int(key.max(initial=0)) + 1) + key
    _, first, which = np.unique(which, return_index=True, return_inverse=True)
    return first, which


def means(
    group: np.ndarray, values: np.ndarray, size: int = 0, weights: np.ndarray | None = None
) -> np.ndarray:
    """Each group's mean; nan for a group without rows."""
    totals = np.bincount(group, values if weights is None else values * weights, size)
    return ratio(totals, np.bincount(group, weights, size))


def medians(group: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Each group's median; 0 for a group without rows."""
    ordered = np.append(values[np.lexsort((values, group))], 0)
    counts = np.bincount(group, minlength=size)
    starts = np.cumsum(counts) - counts
    middle = (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2
    return np.where(counts > 0, middle, 0)


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The quotient; nan where it would divide by zero."""
    return np.divide(above, below, out=np.full(np.shape(above), np.nan), where=below != 0)


def ranks_within(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each row's place in its group, from 0 for the largest value."""
    order = np.lexsort((-values, group))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return ranks


def whole_groups(sorted_group: np.ndarray, rows: int) -> Iterator[slice]:
    """Slices of about so many rows that split no group."""
    cuts = np.unique(np.searchsorted(sorted_group, sorted_group[::rows])).tolist()
    return map(slice, cuts, [*cuts[1:], len(sorted_group)])


def average_ranks(values: np.ndarray) -> np.ndarray:
    _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(ties) - (ties - 1) / 2)[which]


def spearman(a: np.ndarray, b: np.ndarray) -> float:
    """The rank correlation of the pairs that are finite; nan if a side does not vary."""
    finite = np.isfinite(a) & np.isfinite(b)
    first, second = (average_ranks(side[finite]) - (finite.sum() + 1) / 2 for side in (a, b))
    spread = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / spread) if spread else np.nan
