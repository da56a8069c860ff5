"""The maximum of each window of points, for the windows with a peak (lecture notes, Example 1).

The notes leave open what a peak is; here it is one that Satten's threshold keeps.
"""

import numpy as np

from proteo_cli.peaks import satten
from proteo_cli.peaks.filters import range_maxima
from proteo_cli.peaks.params import PeakParams
from proteo_cli.peaks.peak_list import Measurement, PeakList, Trace
from proteo_cli.peaks.store import Profile, Profiles

STATE = {("edges",): 2}


def learn(profiles: Profiles, params: PeakParams) -> PeakList:
    """The windows are laid on the grid of the spectrum with the widest range."""
    grid = profiles[int(np.ptp(profiles.ranges, axis=1).argmax())].mz
    starts = np.arange(0, len(grid), int(params.number("window_points")))
    edges = np.append(grid[starts], np.nextafter(grid[-1], np.inf))
    lasts = np.append(starts[1:], len(grid)) - 1
    return PeakList(params, (grid[starts] + grid[lasts]) / 2, {"edges": edges})


def measure(profile: Profile, peaks: PeakList) -> Measurement:
    limits = _limits(peaks.mz, peaks.state["edges"])
    present = range_maxima(*satten.own_peaks(profile, peaks.params), *limits) > 0
    return Measurement(range_maxima(*profile, *limits), present)


def trace(profile: Profile, peaks: PeakList) -> Trace:
    edges = peaks.state["edges"]
    windows = np.searchsorted(edges, profile.mz, "right")
    maxima = range_maxima(*profile, *_limits(profile.mz, edges))
    kept = np.isin(windows, np.searchsorted(edges, peaks.mz, "right"))
    return Trace(profile.mz, maxima, np.where(kept, maxima, 0.0))


def _limits(mz: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The window of each m/z."""
    after = np.searchsorted(edges, mz, "right").clip(1, len(edges) - 1)
    return edges[after - 1], np.nextafter(edges[after], 0)
