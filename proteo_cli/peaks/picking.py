"""From profile spectra to a matrix of peaks by samples."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from urllib.parse import quote

import numpy as np
import pyarrow as pa

from proteo_cli.core.errors import DataError
from proteo_cli.core.notes import note, warn
from proteo_cli.core.plurals import counted
from proteo_cli.peaks.fractions import recombined
from proteo_cli.peaks.normalisation import divisors, typical_heights
from proteo_cli.peaks.params import PeakParams
from proteo_cli.peaks.peak_list import Measurement, PeakList, Trace, picker_of
from proteo_cli.peaks.store import Profile, Profiles, gathered
from proteo_cli.tables.matrices import listed, matrix_table
from proteo_cli.tables.spectra import Spectrum


@dataclass(frozen=True)
class Picked:
    matrix: pa.Table
    peaks: PeakList
    profiles: Profiles
    present: np.ndarray  # spectra by peaks: whether the spectrum by itself shows the peak
    divisors: np.ndarray  # spectra by peaks

    def trace(self, index: int) -> Trace:
        return self._scaled(
            picker_of(self.peaks.params).trace(self.profiles[index], self.peaks), index
        )

    def spectra(self, denoised: bool = True) -> Iterator[Spectrum]:
        """The processed spectra, with their samples' names in their ids."""
        picker = picker_of(self.peaks.params)
        for index, raw in enumerate(self.profiles.map(lambda each: picker.trace(each, self.peaks))):
            trace, name = self._scaled(raw, index), self.profiles.names[index]
            values = (trace.denoised if denoised else trace.standardised).astype(np.float32)
            native_id = f"sample={quote(name)}"
            yield Spectrum(trace.mz, values.astype(float), name, native_id, index, centroided=False)

    def _scaled(self, trace: Trace, index: int) -> Trace:
        by = np.interp(trace.mz, self.peaks.mz, self.divisors[index]) if len(self.peaks.mz) else 1.0
        return Trace(trace.mz, trace.standardised / by, trace.denoised / by)


def pick_peaks(
    spectra: Iterable[Spectrum],
    params: PeakParams | None = None,
    at: PeakList | Sequence[float] | None = None,
    fractions: Mapping[str, str] | None = None,
) -> Picked:
    """Find the peaks that spectra share, and measure each spectrum at them.

    A spectrum's ``run`` names its sample. ``at`` is an earlier result's ``peaks``, which brings
    its own parameters, or the m/z to measure at. ``fractions`` maps spectra to samples.
    """
    params = at.params if isinstance(at, PeakList) else (params or PeakParams()).resolved()
    profiles = gathered(spectra, params.min_mz, params.max_mz)
    profiles = recombined(profiles, fractions) if fractions else profiles
    peaks = at if isinstance(at, PeakList) else picker_of(params).learn(profiles, params)
    by_quotients = params.normalise in ("local", "quotient")
    if at is not None and not isinstance(at, PeakList):
        # Listed peaks may all be markers, whose median quotient is the very change that is sought.
        anchors = peaks.mz if by_quotients else None
        peaks = replace(peaks, mz=np.unique(np.array(at, float)), anchors=anchors)
    measurements, at_anchors = _measured_all(profiles, peaks)
    if at is None:
        kept = _is_frequent(measurements, params)
        peaks = replace(peaks, mz=peaks.mz[kept])
        measurements = at_anchors = _only(measurements, kept)
    elif peaks.anchors is not None and peaks.typical is None:
        kept = _is_frequent(at_anchors, params)
        peaks, at_anchors = replace(peaks, anchors=peaks.anchors[kept]), _only(at_anchors, kept)
        note(f"normalised by the {kept.sum():,} peaks found in the spectra, not by the listed m/z")
    if peaks.typical is None and by_quotients:
        peaks = replace(peaks, typical=typical_heights(at_anchors))
    scales = np.array([divisors(each, peaks) for each in at_anchors])
    heights = np.array([each.heights for each in measurements]) / scales
    present = np.array([each.present for each in measurements])
    _describe(profiles, peaks, measurements)
    return Picked(_matrix(profiles, peaks.mz, heights), peaks, profiles, present, scales)


def _measured_all(
    profiles: Profiles, peaks: PeakList
) -> tuple[list[Measurement], list[Measurement]]:
    """Each spectrum at the peaks, and at those that it is normalised by, in one pass."""
    both = peaks if peaks.anchors is None else replace(peaks, mz=np.append(peaks.mz, peaks.anchors))
    found = list(profiles.map(lambda profile: _measured(profile, both)))
    if peaks.anchors is None:
        return found, found
    return _only(found, slice(len(peaks.mz))), _only(found, slice(len(peaks.mz), None))


def _measured(profile: Profile, peaks: PeakList) -> Measurement:
    """A peak outside the spectrum's range is unknown."""
    found = picker_of(peaks.params).measure(profile, peaks)
    covered = (peaks.mz >= profile.mz[0] * (1 - 1e-9)) & (peaks.mz <= profile.mz[-1] * (1 + 1e-9))
    heights = np.where(covered, found.heights, np.nan)
    return found._replace(heights=heights, present=found.present & covered)


def _is_frequent(measurements: list[Measurement], params: PeakParams) -> np.ndarray:
    counts = np.sum([each.present for each in measurements], axis=0)
    return np.asarray(counts >= max(params.number("min_frequency") * len(measurements) - 1e-9, 1))


def _only(measurements: list[Measurement], kept: np.ndarray | slice) -> list[Measurement]:
    return [
        each._replace(heights=each.heights[kept], present=each.present[kept])
        for each in measurements
    ]


def _matrix(profiles: Profiles, mz: np.ndarray, heights: np.ndarray) -> pa.Table:
    if "mz" in profiles.samples:
        raise DataError("a sample is named mz, as the matrix's first column is; rename it")
    rows = dict(zip(profiles.names, heights, strict=True))
    values = np.array([rows.get(name, np.full(len(mz), np.nan)) for name in profiles.samples])
    spellings = ([f"{value:.{digits}f}" for value in mz] for digits in range(4, 18))
    ids = next(texts for texts in spellings if len(set(texts)) == len(set(mz)))
    return matrix_table(ids, profiles.samples, values.T, "mz")


def _describe(profiles: Profiles, peaks: PeakList, measurements: list[Measurement]) -> None:
    if not len(peaks.mz):
        warn("no peak stands out from the noise in enough spectra; see --plot and --min-frequency")
        return
    counts = [each.present.sum() for each in measurements]
    note(
        f"{counted(len(peaks.mz), 'peak')} in {counted(len(profiles), 'spectrum', 'spectra')} "
        f"({peaks.params.method}); "
        f"the median spectrum shows {np.median(counts):,.0f} of them by itself"
    )
    names, shifts = np.array(profiles.names), np.array([each.shift for each in measurements])
    if (lost := np.isnan(shifts)).any() and len(peaks.state["landmark_mz"]):
        warn(
            f"not aligned, as too few clear peaks match the others': {listed(names[lost].tolist())}"
        )
    if (moved := np.abs(shifts[~lost])).any() and len(moved) > 1:
        note(
            f"m/z corrected by {1e6 * np.median(moved):,.0f} ppm (median), "
            f"at most {1e6 * moved.max():,.0f}"
        )
    if unknown := sum(np.isnan(each.heights).sum() for each in measurements):
        values = counted(unknown, "value is", "values are")
        warn(f"{values} missing, as the peak lies outside that spectrum's m/z range")
