"""Recombining the fractions of each sample into one spectrum (lecture notes, Example 1)."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from proteo_cli.core.errors import DataError
from proteo_cli.core.notes import note, warn
from proteo_cli.core.plurals import counted
from proteo_cli.core.source import stem_of
from proteo_cli.peaks.store import MIN_POINTS, Profile, Profiles
from proteo_cli.tables.matrices import listed


def recombined(profiles: Profiles, sample_of: Mapping[str, str]) -> Profiles:
    """Sum the spectra of each sample. ``sample_of`` is keyed by spectrum or file name."""
    known = {stem_of(file): sample for file, sample in sample_of.items()} | dict(sample_of)
    if unlisted := [name for name in profiles.samples if name not in known]:
        raise DataError(f"the table of fractions lacks {listed(unlisted)}; add a row for each")
    given = set(profiles.samples)
    if absent := [file for file in sample_of if given.isdisjoint((file, stem_of(file)))]:
        warn(f"fractions that are listed but were not given: {listed(absent)}")
    members = defaultdict(list)
    for index, name in enumerate(profiles.names):
        members[known[name]].append(index)
    result = Profiles()
    for sample, indices in members.items():
        result.add(sample, _summed(profiles, indices, sample))
    result.samples = list(dict.fromkeys(known[name] for name in profiles.samples))
    note(f"recombined {counted(len(profiles), 'fraction')} into {counted(len(members), 'sample')}")
    return result


def _summed(profiles: Profiles, indices: list[int], sample: str) -> Profile:
    """On the first fraction's grid, over the range that all share."""
    lows, highs = zip(*(profiles.ranges[index] for index in indices), strict=True)
    mz = profiles[indices[0]].mz
    mz = mz[(mz >= max(lows)) & (mz <= min(highs))]
    if len(mz) < MIN_POINTS:
        raise DataError(
            f"the fractions of {sample} share no range of m/z; check the table of fractions"
        )
    total = np.zeros(len(mz))
    for index in indices:
        total += np.interp(mz, *profiles[index])
    return Profile(mz, total)
