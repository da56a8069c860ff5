"""Standardisation by local quantiles, and denoising by a threshold (Satten et al. 2004)."""

import numpy as np

from proteo_cli.peaks.clustering import common_peaks, site_limits
from proteo_cli.peaks.filters import neighbourhood_maxima, range_maxima
from proteo_cli.peaks.params import PeakParams
from proteo_cli.peaks.peak_list import Measurement, PeakList, Trace
from proteo_cli.peaks.quantiles import local_quantiles
from proteo_cli.peaks.store import Profile, Profiles

STATE: dict[tuple[str, ...], int] = {}


def standardise(intensity: np.ndarray, half_window: int) -> np.ndarray:
    """(y - Q50) / (Q75 - Q25). A stretch without spread borrows that of the rest."""
    low, middle, high = local_quantiles(intensity, half_window, (0.25, 0.5, 0.75))
    spread = high - low
    varies = spread > 0
    usual = np.median(spread[varies]) if varies.any() else intensity.std() or 1.0
    return np.asarray((intensity - middle) / np.where(varies, spread, usual))


def noise_sd(standardised: np.ndarray) -> float:
    """Negative values are pure noise, so their root mean square is its standard deviation."""
    negative = standardised[standardised < 0]
    return float(np.sqrt(np.mean(negative**2))) if len(negative) else 0.0


def denoise(standardised: np.ndarray, cutoff: float, soft: bool = False) -> np.ndarray:
    return np.where(standardised >= cutoff, standardised - soft * cutoff, 0.0)


def trace(profile: Profile, peaks: PeakList) -> Trace:
    return _processed(profile, peaks.params)


def own_peaks(profile: Profile, params: PeakParams) -> tuple[np.ndarray, np.ndarray]:
    """The m/z and heights of the denoised spectrum's maxima."""
    denoised = _processed(profile, params).denoised
    tops = neighbourhood_maxima(denoised, int(params.number("neighbourhood")))
    tops = tops[denoised[tops] > 0]
    return profile.mz[tops], denoised[tops]


def learn(profiles: Profiles, params: PeakParams) -> PeakList:
    found = [mz for mz, _ in profiles.map(lambda profile: own_peaks(profile, params))]
    return PeakList(params, common_peaks(found, params.number("tolerance")))


def measure(profile: Profile, peaks: PeakList) -> Measurement:
    limits = site_limits(peaks.mz, peaks.params.number("tolerance"))
    heights = range_maxima(*own_peaks(profile, peaks.params), *limits)
    return Measurement(heights, heights > 0)


def _processed(profile: Profile, params: PeakParams) -> Trace:
    standardised = standardise(profile.intensity, int(params.number("half_window")))
    cutoff = params.number("min_snr") * noise_sd(standardised)
    return Trace(
        profile.mz, standardised, denoise(standardised, cutoff, params.threshold == "soft")
    )
