"""Min-max scaling, which Satten et al. (2004) compare with; read at their method's peaks."""

import numpy as np

from proteo_cli.peaks import satten
from proteo_cli.peaks.clustering import site_limits
from proteo_cli.peaks.filters import range_maxima
from proteo_cli.peaks.peak_list import Measurement, PeakList, Trace
from proteo_cli.peaks.store import Profile

STATE: dict[tuple[str, ...], int] = {}
learn = satten.learn


def min_max(intensity: np.ndarray) -> np.ndarray:
    return np.asarray((intensity - intensity.min()) / np.ptp(intensity))


def trace(profile: Profile, peaks: PeakList) -> Trace:
    scaled = min_max(profile.intensity)
    return Trace(profile.mz, scaled, scaled)


def measure(profile: Profile, peaks: PeakList) -> Measurement:
    limits = site_limits(peaks.mz, peaks.params.number("tolerance"))
    heights = range_maxima(profile.mz, min_max(profile.intensity), *limits)
    return Measurement(heights, satten.measure(profile, peaks).present)
