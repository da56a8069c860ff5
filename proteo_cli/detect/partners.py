"""Finding the elution peak that keeps another company at a given m/z (Sun 2012, III.B.1)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from proteo_cli.detect.arrays import owners_and_steps
from proteo_cli.detect.instrument import Instrument
from proteo_cli.detect.kernels import entry, inner
from proteo_cli.detect.peaks import BLOCK_SCANS, BLOCK_STRIDE, Records, block_key

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_MIN_CORRELATION = 0.55
_MIN_FRAGMENT_CORRELATION = 0.15


class PeakIndex(NamedTuple):
    """Each peak, listed by m/z in every block of scans that it touches."""

    keys: Floats
    members: Indices
    peaks: Records
    heights: NDArray[np.float32]
    reach: float  # relative, in m/z
    blur: float
    lowest_mz: float  # where the scans begin, as far as their peaks show


def index_peaks(peaks: Records, heights: NDArray[np.float32], instrument: Instrument) -> PeakIndex:
    counts = peaks["last"] // BLOCK_SCANS - peaks["first"] // BLOCK_SCANS + 1
    members, step = owners_and_steps(counts)
    keys = block_key(peaks["first"][members] + step * BLOCK_SCANS, peaks["mz"][members])
    order = np.argsort(keys, kind="stable")
    reach, blur = instrument.reach_ppm * 1e-6, instrument.blur_ppm * 1e-6
    lowest_mz = float(peaks["mz"].min(initial=np.inf))
    return PeakIndex(keys[order], members[order], peaks, heights, reach, blur, lowest_mz)


def find_partners(index: PeakIndex, seeds: Indices, mz: Floats) -> tuple[Indices, Floats]:
    """Each seed's partner at this m/z, or -1, and how well the two agree, from 0 to 1."""
    partners, agreement = np.empty(len(seeds), np.int64), np.empty(len(seeds))
    _find_partners(index, seeds, mz, partners, agreement)
    return partners, agreement


@inner
def lower_bound(keys: Floats, key: float) -> int:
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def best_partner(
    index: PeakIndex, seed: int, mz: float, reach: float, taken: int
) -> tuple[int, float]:
    """The peak near ``mz`` that best follows the seed's profile.

    With ``taken`` not -1, it is a further piece of that peak's ion, before or after it.
    """
    peaks = index.peaks
    own = peaks[seed]
    best, agreement = -1, 0.0
    least = _MIN_CORRELATION if taken < 0 else _MIN_FRAGMENT_CORRELATION
    for block in range(own["first"] // BLOCK_SCANS, own["last"] // BLOCK_SCANS + 1):
        base = block * BLOCK_STRIDE
        place = lower_bound(index.keys, base + mz * (1 - reach))
        while place < len(index.keys) and index.keys[place] <= base + mz * (1 + reach):
            found = index.members[place]
            other = peaks[found]
            place += 1
            first, last = max(own["first"], other["first"]), min(own["last"], other["last"])
            if first > last or first // BLOCK_SCANS != block or found == seed:
                continue
            if taken >= 0 and first <= peaks[taken]["last"] and last >= peaks[taken]["first"]:
                continue
            product = squares = 0.0
            for scan in range(first, last + 1):
                height = np.float64(index.heights[other["start"] + scan - other["first"]])
                product += height * index.heights[own["start"] + scan - own["first"]]
                squares += height * height
            # What the other does outside the seed's scans may belong to another peptide.
            if product > least * own["norm"] * np.sqrt(squares):
                miss = 3 * (other["mz"] / mz - 1) / reach
                cosine = product / own["norm"] / other["norm"]
                if cosine / (1 + miss * miss) > agreement and cosine > _MIN_FRAGMENT_CORRELATION:
                    best, agreement = found, cosine / (1 + miss * miss)
    return best, agreement


@entry
def _find_partners(
    index: PeakIndex, seeds: Indices, mz: Floats, partners: Indices, agreement: Floats
) -> None:
    for row in range(len(seeds)):
        partners[row], agreement[row] = best_partner(
            index, seeds[row], mz[row], index.reach, np.int64(-1)
        )
