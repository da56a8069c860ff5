"""Matching a classes table to the columns of a matrix."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from proteo_cli.core.errors import DataError, UsageError
from proteo_cli.core.notes import warn
from proteo_cli.core.plurals import counted
from proteo_cli.core.source import stem_of
from proteo_cli.tables.matrices import listed
from proteo_cli.tables.samples import check_spellings

Entry = dict[str, Any]

_DATA_FILE = re.compile(r"\.(mzx?ml|mgf|ms2|raw|wiff|d|[ct]sv|txt|xy|cel|gpr|gz|bz2|xz)$", re.I)
_REFERENCE = re.compile(r"control|ctrl|normal|healthy|untreated|wt|wild.?type", re.IGNORECASE)


@dataclass(frozen=True)
class Labels:
    """The labelled samples."""

    columns: np.ndarray  # their places among the matrix's samples
    codes: np.ndarray  # their classes, as places in ``classes``
    subjects: np.ndarray  # numbered from 0
    classes: list[str]  # the reference first


def match_labels(
    samples: list[str], usable: np.ndarray, classes: pa.Table, reference: str | None = None
) -> Labels:
    """Match by `sample`, else by `file`; failing that, without folders and extensions."""
    entries = _entries(samples, classes.to_pylist())
    if blank := [samples[i] for i in entries if not entries[i].get("class")]:
        which = counted(len(blank), "sample has", "samples have")
        warn(f"{which} an empty class and will not be trained on: {listed(blank)}")
    if empty := [samples[i] for i in entries if not usable[i]]:
        which = counted(len(empty), "sample has", "samples have")
        warn(f"{which} no value and will be left out: {listed(empty)}")
    members = {
        column: (str(entry["class"]), str(entry.get("subject") or "") or column)
        for column, entry in entries.items()
        if entry.get("class") and usable[column]
    }
    names = _ordered(_large_enough(set(members.values())), reference)
    columns = [column for column, (name, _) in members.items() if name in names]
    numbers: dict[Any, int] = {}
    subjects = [numbers.setdefault(members[column][1], len(numbers)) for column in columns]
    codes = [names.index(members[column][0]) for column in columns]
    return Labels(np.array(columns), np.array(codes), np.array(subjects), names)


def _spellings(name: str, is_file: bool = False) -> list[str]:
    """A name as given, without folders, and without its extension too, if it is a file's."""
    if not (is_file or _DATA_FILE.search(name)):
        return [name] * 3
    return [name, re.split(r"[/\\]", name)[-1], stem_of(name)]


def _entries(samples: list[str], rows: list[Entry]) -> dict[int, Entry]:
    """The row of each sample that has one. The closest spellings are matched first."""
    matches: dict[int, list[int]] = {}
    for own, theirs in ((0, 0), (0, 1), (1, 0), (0, 2), (2, 0), (2, 2)):
        for key in ("sample", "file"):
            taken = {row for found in matches.values() for row in found}
            rows_by_name = defaultdict(list)
            for number, row in enumerate(rows):
                if row.get(key) and (number not in taken or own == theirs == 0):
                    rows_by_name[_spellings(str(row[key]), key == "file")[theirs]].append(number)
            names = {i: _spellings(name)[own] for i, name in enumerate(samples) if i not in matches}
            counts = Counter(names.values())
            unique = {i: name for i, name in names.items() if counts[name] == 1}
            matches |= {i: rows_by_name[name] for i, name in unique.items() if name in rows_by_name}
    _name_the_unmatched(samples, rows, matches)
    return {i: _agreed(samples[i], [rows[row] for row in matches[i]]) for i in sorted(matches)}


def _agreed(sample: str, rows: list[Entry]) -> Entry:
    for key in ("class", "subject"):
        if len(values := sorted({str(row.get(key) or "nothing") for row in rows})) > 1:
            raise DataError(
                f"the classes table gives sample {sample} more than one {key} "
                f"({listed(values)}); keep one row for it"
            )
    return rows[0]


def _name_the_unmatched(samples: list[str], rows: list[Entry], found: dict[int, list[int]]) -> None:
    taken = {row for numbers in found.values() for row in numbers}
    unlisted = [name for column, name in enumerate(samples) if column not in found]
    absent = [str(r.get("sample") or r.get("file")) for i, r in enumerate(rows) if i not in taken]
    if not found:
        raise DataError(
            f"no sample of the matrix ({listed(unlisted)}) is in the classes table "
            f"({listed(absent)}); use the same names in both"
        )
    if unlisted:
        which = counted(len(unlisted), "sample of the matrix is", "samples of the matrix are")
        warn(
            f"{which} not in the classes table, and will not be trained on: {listed(unlisted, 30)}"
        )
    if absent:
        which = counted(
            len(absent), "sample of the classes table is", "samples of the classes table are"
        )
        warn(f"{which} not in the matrix: {listed(absent, 30)}")


def _large_enough(memberships: set[tuple[str, Any]]) -> list[str]:
    """The classes with two subjects or more: one to train on while another is tested."""
    sizes = Counter(name for name, _ in memberships)
    check_spellings(sizes)
    names = sorted(name for name, size in sizes.items() if size > 1)
    if len(names) < 2:
        counts = listed([f"{name}: {size}" for name, size in sorted(sizes.items())]) or "none"
        raise DataError(
            f"at least two classes of two subjects each are needed, and there are {counts}; "
            "check the class and subject columns"
        )
    if small := sorted(set(sizes) - set(names)):
        warn(f"classes with one subject cannot be tested and are left out: {listed(small)}")
    return names


def _ordered(names: list[str], reference: str | None) -> list[str]:
    if reference is not None and reference not in names:
        raise UsageError(f"--reference {reference} is not among the classes, {listed(names)}")
    first = reference or next(filter(_REFERENCE.fullmatch, names), names[0])
    return [first, *(name for name in names if name != first)]
