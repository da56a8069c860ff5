"""Elution peaks: what the model sees of each trace, and how precisely."""

import numpy as np
from numpy.typing import NDArray

from proteo_cli.detect.instrument import TOLERANCE_IN_SD, Instrument
from proteo_cli.detect.kernels import entry
from proteo_cli.detect.scans import Scans
from proteo_cli.detect.traces import Elution, Traces, in_parts

Floats = NDArray[np.float64]
Records = NDArray[np.void]

# Times are in scans. A peak of a single spectrum is an elution peak of one point.
PEAK = np.dtype(
    [
        ("mz", "f8"),
        ("time", "f8"),
        ("start", "i8"),  # its first point in the traces' arrays
        ("first", "i4"),  # scan
        ("last", "i4"),
        ("points", "i4"),
        ("total", "f4"),  # the sum of its heights
        ("area", "f4"),  # intensity x seconds
        ("norm", "f4"),  # the root of the sum of their squares
        ("height", "f4"),
        ("floor", "f4"),
        ("scatter_ppm", "f4"),  # of its points' m/z
        ("mz_sd_ppm", "f4"),
        ("time_sd", "f4"),
        ("total_variance", "f4"),
        ("log_chance", "f4"),  # the density of such peaks, per ppm, scan and log of total
        ("strength", "i4"),  # its class
    ],
    align=True,
)
# Faint peaks are often noise, so chance is reckoned by class of total over floor.
_CLASS_EDGES = np.array([0.7, 1.5, 2.5, 4, 7, 14, 35, 120, 3000])
N_CLASSES = len(_CLASS_EDGES) - 1
BLOCK_SCANS = 32
BLOCK_STRIDE = 1e6
_CHANCE_CELL = (0.1, 128)  # the logarithm of m/z, scans


def describe_peaks(
    traces: Traces, scans: Scans, instrument: Instrument, elution: Elution | None
) -> Records:
    """The traces' summaries, by block of scans and m/z. ``elution`` is None for lone spectra."""
    peaks = np.zeros(len(traces.first_scan), PEAK)
    floor, durations_s = scans.floor, scans.durations_s
    in_parts(lambda part, span: _summarise(part, floor, durations_s, peaks[span]), traces)
    order = np.argsort(block_key(peaks["time"], peaks["mz"]), kind="stable")
    peaks = peaks.take(order[peaks["points"][order] > 0])
    faintness = peaks["floor"] / peaks["height"]
    tall_points = peaks["total"] / peaks["height"]
    peaks["mz_sd_ppm"] = _mz_sd_ppm(peaks, faintness, tall_points, instrument)
    peaks["total_variance"] = _total_variance(peaks, tall_points, elution or Elution())
    peaks["time_sd"] = _time_sd(faintness, tall_points, elution)
    peaks["strength"] = np.searchsorted(_CLASS_EDGES[1:-1], peaks["total"] / peaks["floor"])
    peaks["log_chance"] = _log_chance(peaks, len(scans))
    return peaks


def block_key(scan: NDArray[np.number], value: Floats) -> Floats:
    """A number that sorts by block of scans, then by m/z or mass."""
    return scan // BLOCK_SCANS * BLOCK_STRIDE + np.minimum(value, 0.9 * BLOCK_STRIDE)


def _mz_sd_ppm(
    peaks: Records, faintness: Floats, tall_points: Floats, instrument: Instrument
) -> Floats:
    """A point's variance is a + b floor / height; part of it is shared by the whole trace."""
    steady = 0.6 * instrument.tolerance_ppm / TOLERANCE_IN_SD
    faint = 3 * steady
    long = peaks["points"] >= 5
    if long.sum() >= 40:
        scatter, rank = peaks["scatter_ppm"][long], faintness[long]
        low, high = np.quantile(rank, [0.1, 0.7])
        steady = float(np.median(scatter[rank <= low]))
        faint = float(np.median(scatter[rank >= high] / np.sqrt(rank[rank >= high])))
    shared = max(0.5 * steady, instrument.tolerance_ppm / 20)
    return np.sqrt(shared**2 + (steady**2 + faint**2 * faintness) / tall_points**0.7)


def _total_variance(peaks: Records, tall_points: Floats, elution: Elution) -> Floats:
    """The variance of ``total`` over its square: background noise, ion counting and flicker."""
    relative_floor = peaks["floor"] / peaks["total"]
    background = 0.3 * relative_floor * peaks["points"] ** 0.8
    return background**2 + 0.1 * relative_floor + (0.5 * elution.flicker) ** 2 / tall_points


def _time_sd(faintness: Floats, tall_points: Floats, elution: Elution | None) -> Floats:
    if elution is None:
        return np.full(len(faintness), 1 / np.sqrt(2 * np.pi))  # the density 1 of no evidence
    width = np.maximum(tall_points, elution.width_scans)
    return 0.1 + width * np.sqrt(0.03**2 + 0.2**2 * faintness**2 + 0.08**2 * faintness)


def _log_chance(peaks: Records, n_scans: int) -> Floats:
    """The local density of the peak's class."""
    mz_step, scan_step = _CHANCE_CELL
    slabs = max(round(n_scans / scan_step), 1)
    column = (np.log(peaks["mz"]) / mz_step).astype(np.intp)
    cell = column * slabs + (peaks["time"] * slabs / n_scans).astype(np.intp)
    place = cell * N_CLASSES + peaks["strength"]
    volume = mz_step * 1e6 * n_scans / slabs * np.diff(np.log(_CLASS_EDGES))
    return np.log((np.bincount(place)[place] + 0.5) / volume[peaks["strength"]])


@entry
def _summarise(traces: Traces, floor: Floats, durations_s: Floats, peaks: Records) -> None:
    for trace in range(len(peaks)):
        peak, start = peaks[trace], traces.offsets[trace]
        total = squares = mz = time = least = area = steps = step_weight = 0.0
        before = start
        for point in range(start, traces.offsets[trace + 1]):
            height, scan = (
                np.float64(traces.height[point]),
                traces.first_scan[trace] + point - start,
            )
            if height == 0:
                continue
            if peak["points"] == 0:
                peak["start"], peak["first"] = point, scan
            else:
                weight = min(height, traces.height[before])
                steps += weight * abs(traces.mz[point] / traces.mz[before] - 1)
                step_weight += weight
            before, peak["last"] = point, scan
            peak["points"] += 1
            peak["height"] = max(peak["height"], height)
            total += height
            squares += height * height
            area += height * durations_s[scan]
            mz += height * traces.mz[point]
            time += height * height * scan
            least += height * floor[scan]
        if total > 0:
            peak["mz"], peak["time"], peak["floor"] = mz / total, time / squares, least / total
            peak["total"], peak["area"], peak["norm"] = total, area, np.sqrt(squares)
            peak["scatter_ppm"] = 0.886e6 * steps / step_weight if step_weight > 0 else 0.0
