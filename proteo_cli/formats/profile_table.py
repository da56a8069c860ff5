"""Many spectra on one grid: a column of m/z, then a named column for each spectrum.

Text is parsed in blocks of rows that wait on a shelf, so a table may be larger than memory.
"""

import re
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.csv

from proteo_cli.core.errors import DataError
from proteo_cli.core.notes import note, warn
from proteo_cli.core.parallel import thread_imap
from proteo_cli.core.source import Source
from proteo_cli.tables.cells import BadCell, is_number, parse_numbers
from proteo_cli.tables.delimited import Header, find_header, name_key, parse_delimited
from proteo_cli.tables.matrices import listed
from proteo_cli.tables.shelf import Shelf
from proteo_cli.tables.spectra import Spectrum
from proteo_cli.tables.store import check_kind, is_parquet, open_parquet

MZ_NAME = re.compile(r"(mz|moverz|mass|masscharge)(da|th|values?)?")
_ONE_INTENSITY = re.compile(
    r"(raw|abs)?(int|intens|intensity|height|abundance|counts|signal|y)(au|counts)?"
)
_BLOCK_BYTES = 8 << 20
_PARQUET_COLUMNS_AT_ONCE = 32

Columns = tuple[list[str], Callable[[int], np.ndarray]]


def matches(source: Source) -> bool:
    """Whether this is a table of several spectra, and not one spectrum with further columns."""
    if is_parquet(source):
        return True
    header = _header(source)
    if header is None:
        return False
    names = [name for name in header.names[_mz_column(header.names) + 1 :] if name]
    return len(names) > 1 and sum(bool(_ONE_INTENSITY.fullmatch(name_key(n))) for n in names) != 1


def read(source: Source) -> Iterator[Spectrum]:
    """A spectrum for each column, without the points that it leaves empty."""
    names, column = _parquet_columns(source) if is_parquet(source) else _text_columns(source)
    first = _mz_column(names)
    if first and any(names[:first]):
        note(f"{source.name}: columns before the m/z are not spectra: {listed(names[:first])}")
    mz = column(first)
    if np.isinf(mz).any() or (mz < 0).any():
        raise DataError(f"{source.name}, column {names[first]}: needs m/z of 0 or more")
    if lacking := np.isnan(mz).sum():
        warn(f"{source.name}: skipped {lacking:,} rows without an m/z")
    for index in range(first + 1, len(names)):
        intensity = column(index)
        known = ~np.isnan(mz + intensity)
        if np.isinf(intensity).any():
            raise DataError(f"{source.name}, column {names[index]}: needs finite intensities")
        if not names[index] and known.any():
            raise DataError(f"{source.name}: column {index + 1} has no name; name its sample")
        if known.any():
            yield Spectrum(
                mz[known], intensity[known], names[index], names[index], index - first - 1
            )
        elif names[index]:
            warn(f"{source.name}: skipped the empty column {names[index]}")


def _mz_column(names: list[str]) -> int:
    return next((n for n, name in enumerate(names[:3]) if MZ_NAME.fullmatch(name_key(name))), 0)


def _header(source: Source) -> Header | None:
    """The row of names, if mostly numbers follow it."""
    if source.head_text.lstrip().startswith("<"):
        return None
    text = source.head_text.rpartition("\n")[0]
    header = find_header(text, _names_mz) or find_header(text)
    if header is None or is_number(header.names[0]):
        return None
    rows = text.split("\n", header.line + 20)[header.line : header.line + 20]
    cells = [c.strip(' "') for row in rows for c in row.split(header.delimiter)[:20] if c.strip()]
    return header if 2 * sum(map(is_number, cells)) > len(cells) else None


def _names_mz(names: list[str]) -> bool:
    return sum(map(bool, names)) > 1 and bool(MZ_NAME.fullmatch(name_key(names[_mz_column(names)])))


def _parquet_columns(source: Source) -> Columns:
    check_kind(source, "matrix", "table")
    file = open_parquet(source)
    names = file.schema_arrow.names
    held: dict[str, pa.ChunkedArray] = {}

    def column(index: int) -> np.ndarray:
        try:
            if names[index] not in held:
                table = file.read(
                    names[index : index + _PARQUET_COLUMNS_AT_ONCE], use_threads=False
                )
                held.clear()
                held.update(zip(table.column_names, table.columns, strict=True))
            cells = held[names[index]].combine_chunks()
            if pa.types.is_string(cells.type):
                return parse_numbers(cells)
            return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        except (BadCell, pa.ArrowException, OSError) as error:
            raise DataError(
                f"{source.name}, column {names[index]}: needs numbers ({error})"
            ) from None

    return names, column


def _text_columns(source: Source) -> Columns:
    header = _header(source)
    if header is None:
        raise DataError(f"{source.name}: needs a row of names: m/z, then one for each spectrum")
    shelf, places = Shelf(), []
    for block in thread_imap(lambda rows: _numbers(*rows, header, source), _blocks(source, header)):
        places.append([shelf.put(values) for values in block])
    if not places:
        raise DataError(f"{source.name}: has names but no rows of numbers")
    return header.names, lambda index: np.concatenate([shelf[block[index]] for block in places])


def _blocks(source: Source, header: Header) -> Iterator[tuple[bytes, int]]:
    """Whole lines below the header, with the number of the first."""
    stream, held, line = source.utf8(), b"", 1
    for piece in chain(iter(lambda: stream.read(_BLOCK_BYTES), b""), [b""]):
        text = held + piece
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1 if piece else len(text)
        text, held = text[:end], text[end:]
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text
        if line <= header.line:
            *skipped, text = text.split(b"\n", header.line - line + 1)
            line += len(skipped)
        if text.strip():
            yield text, line
        line += text.count(b"\n")


def _numbers(rows: bytes, line: int, header: Header, source: Source) -> list[np.ndarray]:
    """Plain numbers are parsed at once; anything else by the tolerant reader."""
    keys = [str(index) for index in range(len(header.names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(rows),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=len(rows) + 1),
            pyarrow.csv.ParseOptions(delimiter=header.delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.float64())),
        )
        return [column.to_numpy() for column in table.columns]
    except pa.ArrowInvalid:
        return _tolerantly(rows, line, header, source)


def _tolerantly(rows: bytes, line: int, header: Header, source: Source) -> list[np.ndarray]:
    names = [name or f"column {index + 1}" for index, name in enumerate(header.names)]
    quoted = header.delimiter.join('"' + name.replace('"', '""') + '"' for name in names)
    text = parse_delimited(quoted.encode() + b"\n" + rows, source.name, names.__eq__, line - 1)
    first, extra = _mz_column(header.names), len(text.names) - len(names)  # R's row names
    if extra < 0:
        raise DataError(f"{source.name}, line {line}: the rows do not fit the names above them")
    return [np.zeros(0)] * first + [text.numbers(i + extra) for i in range(first, len(names))]
