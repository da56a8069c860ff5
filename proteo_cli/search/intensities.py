"""Fragment intensities, learned from a run's confident matches.

The richer model that Spivak 2010, 6.4 asks for. A ridge regression predicts the root intensity of
each ion type at a bond from the residues around it, its position and where the charges can sit.
Counts then turn a prediction into a likelihood ratio: how often an ion so predicted meets a peak of
such a rank and mass error in right matches, and how often in wrong ones (as in Dancik et al. 1999).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from proteo_cli.search.forms import START_SHIFT, Chemistry, load_masses, loop
from proteo_cli.search.ions import N_MAIN, N_TYPES, PARENT, UNSEEN, Matched
from proteo_cli.search.params import MAX_LENGTH
from proteo_cli.search.peaks import Peaks

Floats = NDArray[np.float64]

_GROUPS, _GROUP_SIZE = 13, 40  # a bond has one of the values of each group of traits
_PENALTY = 25.0
_IS_BASIC = np.array([chr(code) in "KRH" for code in range(256)], np.int64)

# An ion's context is its type, its predicted level, whether its parent was seen, and whether it is
# so short that most peptides have it. Its outcome is a grade (0: no peak) and a tier of error.
_LEVELS = np.array([0.03, 0.08, 0.16, 0.3, 0.5])
_N_LEVELS, _N_GRADES, _N_TIERS = len(_LEVELS) + 1, 6, 5
_GRADE_SHAPE = (N_TYPES, 2, 2, _N_LEVELS, _N_GRADES)
_TIER_SHAPE = (2, _N_GRADES, _N_TIERS)  # by high or low m/z, too
_NEIGHBOURHOOD_MZ = 50.0


class IntensityModel(NamedTuple):
    """With a leading axis of models, once they are stacked."""

    weights: NDArray[np.float32]  # [trait, ion type]
    error_scale: Floats
    grade_ratios: Floats  # log likelihood ratios, by context and grade
    tier_ratios: Floats


class Bonds(NamedTuple):
    """What the model needs to know of matched candidates, whichever model it is."""

    matched: Matched
    traits: NDArray[np.int16]  # [bond, group]
    grades: NDArray[np.int8]  # of each peak


def describe_bonds(chemistry: Chemistry, matched: Matched) -> Bonds:
    traits = np.empty((len(matched.peak), _GROUPS), np.int16)
    _list_traits(chemistry, matched, np.empty(MAX_LENGTH), traits)
    grades = np.empty(len(matched.peaks.mz), np.int8)
    _grade_peaks(matched.peaks, grades)
    return Bonds(matched, traits, grades)


def fit_intensities(
    bonds: Bonds, right: NDArray[np.int64], wrong: NDArray[np.int64], error_scale: float
) -> IntensityModel:
    """Learn from the candidates in `right`; those in `wrong` show what chance gives."""
    weights = _regress(bonds, right)
    blank = IntensityModel(
        weights[None],
        np.array([error_scale]),
        np.zeros((1, math.prod(_GRADE_SHAPE))),
        np.zeros((1, math.prod(_TIER_SHAPE))),
    )
    grades, tiers = zip(
        *(_apply(bonds, rows, blank, rows * 0)[1:] for rows in (right, wrong)), strict=True
    )
    return IntensityModel(
        weights,
        blank.error_scale[0],
        _log_ratios(*(each.reshape(_GRADE_SHAPE) for each in grades)),
        _log_ratios(*(each.reshape(_TIER_SHAPE) for each in tiers)),
    )


def learned_evidence(
    bonds: Bonds, models: IntensityModel, model: NDArray[np.int64]
) -> dict[str, Floats]:
    """How well each candidate's spectrum agrees with what its model predicts."""
    sums = _apply(bonds, np.arange(len(model)), models, model)[0].T
    ratio, products, predicted, observed = sums[0], sums[1:3], sums[3:5], sums[5:7]
    cosines = products.cumsum(axis=0) / np.sqrt(
        predicted.cumsum(axis=0) * observed.cumsum(axis=0) + 1e-12
    )
    angles = 1 - np.arccos(np.minimum(cosines, 1)) / (np.pi / 2)
    return {
        "fragment_log_ratio": ratio,
        "spectral_angle": angles[0],
        "spectral_angle_all_ions": angles[1],
    }


def _regress(bonds: Bonds, rows: NDArray[np.int64]) -> NDArray[np.float32]:
    size = _GROUPS * _GROUP_SIZE
    gram, moments = np.zeros((size, size)), np.zeros((size, N_TYPES))
    _accumulate(bonds, rows, gram, moments)
    used = np.flatnonzero(gram.diagonal())
    upper = gram[np.ix_(used, used)]
    weights = np.zeros((size, N_TYPES), np.float32)
    system = upper + np.triu(upper, 1).T + _PENALTY * np.eye(len(used))
    weights[used] = np.linalg.solve(system, moments[used])
    return weights


def _apply(
    bonds: Bonds, rows: NDArray[np.int64], models: IntensityModel, model: NDArray[np.int64]
) -> tuple[Floats, Floats, Floats]:
    sums = np.zeros((len(rows), 7))
    grades, tiers = np.zeros(math.prod(_GRADE_SHAPE)), np.zeros(math.prod(_TIER_SHAPE))
    _compare(bonds, rows, models, model, sums, grades, tiers, np.empty(N_TYPES, np.float32))
    return sums, grades, tiers


def _log_ratios(right: Floats, wrong: Floats) -> Floats:
    """From counts of outcomes (last axis) by context. Sparse contexts borrow along the first axis."""

    def shares(counts: Floats) -> Floats:
        return counts / counts.sum(axis=-1, keepdims=True)

    overall = shares(wrong.reshape(-1, wrong.shape[-1]).sum(axis=0) + 1)
    pooled_wrong = shares(wrong.sum(axis=0) + 20 * overall)
    pooled_right = shares(right.sum(axis=0) + 20 * pooled_wrong)
    chance = shares(wrong + 50 * pooled_wrong)
    return np.log(
        shares(right + 50 * shares(chance * pooled_right / pooled_wrong)) / chance
    ).ravel()


@loop
def _list_traits(
    chemistry: Chemistry, matched: Matched, masses: Floats, traits: NDArray[np.int16]
) -> None:
    for row in range(len(matched.forms)):
        load_masses(chemistry, matched.forms[row, 0], matched.forms[row, 1], masses)
        length = matched.offsets[row + 1] - matched.offsets[row] + 1
        codes = chemistry.codes[matched.forms[row, 0] >> START_SHIFT :]
        suffix, basic_after, prefix, basic_before = 0.0, 0, 0.0, 0
        for i in range(length):
            suffix, basic_after = suffix + masses[i], basic_after + _IS_BASIC[codes[i]]
        is_mobile, charge = matched.charge[row] > basic_after, min(matched.charge[row], 4) - 1
        for i in range(length - 1):
            prefix, suffix = prefix + masses[i], suffix - masses[i]
            basic_before += _IS_BASIC[codes[i]]
            basic_after -= _IS_BASIC[codes[i]]
            eighth = 8 * i // (length - 1)
            values = (
                codes[i] - 65,
                codes[i + 1] - 65,
                26 if is_mobile else codes[i] - 65,
                codes[i - 1] - 65 if i else 26,
                codes[i + 2] - 65 if i + 2 < length else 26,
                codes[length - 1] - 65,
                6 * min(i, 5) + min(length - 2 - i, 5),
                8 * charge + eighth,
                8 * matched.activation[row] + eighth,
                9 * charge + 3 * min(basic_before, 2) + min(basic_after, 2),
                min(max(int(prefix / 150), 0), 15),
                min(max(int(suffix / 150), 0), 15) + 16 * int(charge > 1),
                min(length // 3, 9) + 10 * charge,
            )
            for group in range(_GROUPS):
                traits[matched.offsets[row] + i, group] = group * _GROUP_SIZE + values[group]


@loop
def _grade_peaks(peaks: Peaks, grades: NDArray[np.int8]) -> None:
    """1 for the highest peak of its neighbourhood, then 2 for the next two, 3 for the next four."""
    for spectrum in range(len(peaks.offsets) - 1):
        low = high = peaks.offsets[spectrum]
        last = peaks.offsets[spectrum + 1]
        for peak in range(low, last):
            while peaks.mz[low] < peaks.mz[peak] - _NEIGHBOURHOOD_MZ:
                low += 1
            while high < last and peaks.mz[high] <= peaks.mz[peak] + _NEIGHBOURHOOD_MZ:
                high += 1
            around, own, higher = peaks.intensity[low:high], peaks.intensity[peak], 0
            for other in range(len(around)):
                higher += around[other] > own
            grades[peak] = 1 + (higher >= 1) + (higher >= 3) + (higher >= 7) + (higher >= 15)


@loop
def _accumulate(bonds: Bonds, rows: NDArray[np.int64], gram: Floats, moments: Floats) -> None:
    """The upper half of X'X, and X'Y with Y the root intensity relative to a match's highest."""
    matched = bonds.matched
    for row in rows:
        highest = 0.0
        for bond in range(matched.offsets[row], matched.offsets[row + 1]):
            for kind in range(N_TYPES):
                if matched.peak[bond, kind] >= 0:
                    highest = max(highest, matched.peaks.intensity[matched.peak[bond, kind]])
        for bond in range(matched.offsets[row], matched.offsets[row + 1]):
            traits = bonds.traits[bond]
            for group in range(_GROUPS):
                for other in range(group, _GROUPS):
                    gram[traits[group], traits[other]] += 1
            for kind in range(N_TYPES):
                peak = matched.peak[bond, kind]
                if peak >= 0:
                    root = math.sqrt(matched.peaks.intensity[peak] / highest)
                    for trait in traits:
                        moments[trait, kind] += root


@loop
def _compare(
    bonds: Bonds,
    rows: NDArray[np.int64],
    models: IntensityModel,
    model: NDArray[np.int64],
    sums: Floats,
    grade_counts: Floats,
    tier_counts: Floats,
    predicted: NDArray[np.float32],
) -> None:
    """Count the ions' outcomes, and sum for each row its log ratio and the parts of two cosines."""
    matched = bonds.matched
    for number in range(len(rows)):
        first, last = matched.offsets[rows[number]], matched.offsets[rows[number] + 1]
        own, ratio = model[number], 0.0
        for bond in range(first, last):
            _predict(models.weights[own], bonds.traits[bond], predicted)
            for kind in range(N_TYPES):
                peak, is_minor = matched.peak[bond, kind], int(kind >= N_MAIN)
                if peak == UNSEEN:
                    continue
                outcome = (
                    _context(matched.peak, bond, first, last, kind, predicted[kind]) * _N_GRADES
                )
                sums[number, 3 + is_minor] += predicted[kind] ** 2
                if peak >= 0:
                    outcome += bonds.grades[peak]
                    error = abs(matched.error[bond, kind]) / models.error_scale[own]
                    tier = int(error > 0.6) + int(error > 1.3) + int(error > 2.5) + int(error > 5)
                    tier += _N_TIERS * (
                        bonds.grades[peak] + _N_GRADES * (matched.peaks.mz[peak] > 600)
                    )
                    tier_counts[tier] += 1
                    ratio += models.tier_ratios[own, tier]
                    sums[number, 1 + is_minor] += predicted[kind] * math.sqrt(
                        matched.peaks.intensity[peak]
                    )
                    sums[number, 5 + is_minor] += matched.peaks.intensity[peak]
                grade_counts[outcome] += 1
                ratio += models.grade_ratios[own, outcome]
        sums[number, 0] = ratio


@loop
def _predict(
    weights: NDArray[np.float32], traits: NDArray[np.int16], predicted: NDArray[np.float32]
) -> None:
    for kind in range(N_TYPES):
        total = np.float32(0)
        for group in range(_GROUPS):
            total += weights[np.uint16(traits[group]), kind]
        predicted[kind] = max(total, np.float32(0))


@loop
def _context(
    peaks: NDArray[np.int32], bond: int, first: int, last: int, kind: int, predicted: float
) -> int:
    level = 0
    for bound in _LEVELS:
        level += predicted > bound
    if PARENT[kind] >= 0:
        has_parent = peaks[bond, PARENT[kind]] >= 0
    else:
        has_parent = bond > first and peaks[bond - 1, kind] >= 0
    is_short = bond - first < 2 or last - bond <= 2
    return ((kind * 2 + is_short) * 2 + has_parent) * _N_LEVELS + level
