"""Complete-linkage clustering on a line (Tibshirani et al. 2004).

On a line every cluster is an interval, the nearest cluster is a neighbour, and the distance of
two neighbours is the length of their union. So a heap of neighbours replaces the distance matrix.
"""

import heapq

import numpy as np


def complete_linkage(positions: np.ndarray, height: float) -> tuple[np.ndarray, np.ndarray]:
    """The first and last position of each cluster, in order, when the tree is cut at ``height``."""
    points = np.unique(positions)
    values, count = points.tolist(), len(points)
    last_of = list(range(count))  # by a cluster's first point; -1 once it is absorbed
    first_of = list(range(count))  # by a cluster's last point
    heap = [(values[i + 1] - values[i], i, i + 1) for i in range(count - 1)]
    heapq.heapify(heap)
    while heap and heap[0][0] <= height:
        _, first, last = heapq.heappop(heap)
        second = last_of[first] + 1
        if not 0 < second <= last or last_of[second] != last:
            continue
        last_of[first], first_of[last], last_of[second] = last, first, -1
        if first:
            earlier = first_of[first - 1]
            heapq.heappush(heap, (values[last] - values[earlier], earlier, last))
        if last + 1 < count:
            later = last_of[last + 1]
            heapq.heappush(heap, (values[later] - values[first], first, later))
    lasts = np.array(last_of, int)
    return points[lasts >= 0], points[lasts[lasts >= 0]]


def common_peaks(peak_mz: list[np.ndarray], tolerance: float) -> np.ndarray:
    """The middles of the clusters of all spectra's peaks on the log m/z axis."""
    low, high = complete_linkage(np.log(np.concatenate(peak_mz)), tolerance)
    return np.exp((low + high) / 2)


def site_limits(mz: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The range of m/z about each common peak that holds its whole cluster."""
    factor = np.exp(tolerance / 2 + 1e-12)
    return mz / factor, mz * factor
