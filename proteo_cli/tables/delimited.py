"""Tab-, comma- and semicolon-separated text, as people and spreadsheets save it.

Everything is read as text, so that ids keep their leading zeros; the caller asks for numbers
column by column, and a bad cell is reported by line and column.
"""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from proteo_cli.core.errors import DataError
from proteo_cli.core.limits import MAX_LINE_CHARACTERS
from proteo_cli.core.notes import warn
from proteo_cli.core.source import Source
from proteo_cli.tables.cells import BadCell, is_number, parse_flags, parse_numbers

HeaderTest = Callable[[list[str]], bool]

DELIMITERS = "\t;,"
# A cell that a spreadsheet would run as a formula is written with a ' before it.
FORMULA_START = r"'*[=+\-@\t\r]"
_LINES_TO_LOOK_AT = 200
_SUMMARY_LABELS = frozenset({"total", "totals", "grand total", "sum", "total:"})


@dataclass(frozen=True)
class Header:
    delimiter: str
    names: list[str]
    line: int  # counted from 1


@dataclass(frozen=True)
class Delimited:
    """The trimmed text cells of a file, by column."""

    source_name: str
    delimiter: str
    names: list[str]
    columns: list[pa.Array]
    lines: NDArray[np.int64]  # each row's line in the file

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *spellings: str) -> str | None:
        """The column with the first of these names, ignoring case, spaces and punctuation."""
        exact = (name for name in spellings[:1] if name in self.names)
        keys = {name_key(name): name for name in reversed(self.names)}
        loose = (keys[key] for key in map(name_key, spellings) if key in keys)
        return next(exact, None) or next(loose, None)

    def require(self, *spellings: str) -> str:
        name = self.find(*spellings)
        if name is None:
            raise DataError(
                f"{self.source_name}: needs a column named {' or '.join(spellings[:3])}; "
                f"it has {', '.join(self.names[:12])}{', ...' if len(self.names) > 12 else ''}"
            )
        return name

    def cells(self, column: str | int) -> pa.Array:
        if isinstance(column, int):
            return self.columns[column]
        if self.names.count(column) > 1:
            raise DataError(f"{self.source_name}: two columns are named {column}; rename one")
        return self.columns[self.names.index(column)]

    def text(self, column: str | int) -> pa.Array:
        """Strings in composed form, null where empty."""
        cells = self.cells(column)
        if self.delimiter != "\t":
            cells = pc.replace_substring_regex(cells, f"^'({FORMULA_START})", r"\1")
        if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
            cells = pa.array([_composed(text) for text in cells.to_pylist()], pa.string())
        return pc.if_else(pc.equal(cells, ""), None, cells)

    def numbers(self, column: str | int) -> NDArray[np.float64]:
        """Floats, nan where missing."""
        try:
            return parse_numbers(self.cells(column), self._has_decimal_commas)
        except BadCell as bad:
            raise self.error(bad.row, column, str(bad)) from None

    def flags(self, column: str | int) -> NDArray[np.bool_]:
        try:
            return parse_flags(self.cells(column))
        except BadCell as bad:
            raise self.error(bad.row, column, str(bad)) from None

    def error(self, row: int, column: str | int, problem: str) -> DataError:
        """An error that names a cell, for the caller to raise."""
        name = self.names[column] if isinstance(column, int) else column
        return DataError(f"{self.source_name}, line {self.lines[row]}, column {name}: {problem}")

    def filter(self, keep: NDArray[np.bool_]) -> "Delimited":
        columns = [column.filter(keep) for column in self.columns]
        return Delimited(self.source_name, self.delimiter, self.names, columns, self.lines[keep])

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Whether some cell of the first rows can only be a number with a decimal comma."""
        certain = r"^[+-]?(0,\d+|\d+,(\d{1,2}|\d{4,}))([eE][+-]?\d+)?$"
        return self.delimiter != "," and any(
            pc.any(pc.match_substring_regex(column[:200], certain)).as_py()
            for column in self.columns[:50]
        )


def name_key(name: str) -> str:
    """A column name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def find_header(text: str, is_header: HeaderTest | None = None) -> Header | None:
    """Find the column names among the first lines, past any title or comment lines.

    Without ``is_header`` they are the first line that is about as full as the lines below it.
    """
    lines = text.split("\n", _LINES_TO_LOOK_AT)[:_LINES_TO_LOOK_AT]
    splits = {mark: [_split(line, mark) for line in lines] for mark in DELIMITERS}
    for mark in sorted(DELIMITERS, key=lambda mark: -_fit(mark, splits[mark])):
        rows = splits[mark]
        number = _first_full_row(rows) if is_header is None else _first_passing(rows, is_header)
        if number is not None:
            return Header(mark, rows[number], number + 1)
    return None


def read_delimited(source: Source, is_header: HeaderTest | None = None) -> Delimited:
    """Read a table. ``is_header`` recognises its row of names, where the caller can."""
    return parse_delimited(source.utf8().read(), source.name, is_header)


def parse_delimited(
    content: bytes, source_name: str, is_header: HeaderTest | None = None, first_line: int = 1
) -> Delimited:
    """Parse UTF-8 text that starts at ``first_line`` of its file."""
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    start = content[: 1 << 22].decode(errors="replace")
    if start.count("\0", 0, 4096) > 8:
        raise DataError(f"{source_name}: is not a text table; give TSV, CSV or Parquet")
    header = (is_header and find_header(start, is_header)) or find_header(start)
    if header is None:
        raise DataError(f"{source_name}: has no row of column names; give a table with a header")
    body = b"".join(content.split(b"\n", header.line)[header.line :])
    body_line = first_line + header.line
    table = _parse_regular(body, source_name, header, body_line)
    if table is None:
        table = _parse_irregular(body.decode(), source_name, header, body_line)
    return _tidied(table)


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if any(row) and not row[0].startswith(("#", "```")))
    return max(widths, key=lambda width: (widths[width] * (width > 1), width), default=0)


def _is_regular(rows: list[list[str]]) -> bool:
    """Whether this delimiter splits the table: most of the last lines have it."""
    filled = [row for row in rows if any(row)]
    last = filled[len(filled) // 2 :]
    return _usual_width(rows) > 1 and 2 * sum(len(row) > 1 for row in last) >= len(last)


def _fit(delimiter: str, rows: list[list[str]]) -> int:
    """How many lines a delimiter splits evenly. Tabs seldom occur by chance, so they win."""
    if not _is_regular(rows):
        return 0
    width = _usual_width(rows)
    return len(rows) + 1 if delimiter == "\t" else sum(len(row) == width for row in rows)


def _first_passing(rows: list[list[str]], is_header: HeaderTest) -> int | None:
    return next((number for number, row in enumerate(rows) if any(row) and is_header(row)), None)


def _first_full_row(rows: list[list[str]]) -> int | None:
    width = _usual_width(rows) if _is_regular(rows) else 1
    used = [any(row[i] for row in rows if i < len(row)) for i in range(width)]
    for number, row in enumerate(rows):
        is_comment = row[0].startswith(("#", "```")) and (len(row) != width or width == 1)
        named = sum(map(bool, row))
        # The first name may be left out, as R and pandas do for row names.
        below = rows[number + 1] if number + 1 < len(rows) else []
        is_short = len(row) + 1 == len(below) == width > 2 and any(map(is_number, below[1:]))
        lacks_first = not row[0] or is_short
        if named and not is_comment and named >= sum(used) - lacks_first:
            return number
    return next((number for number, row in enumerate(rows) if len(row) >= width and any(row)), None)


def _parse_regular(body: bytes, name: str, header: Header, first_line: int) -> Delimited | None:
    """The fast path: one row a line, all as wide as the header."""
    keys = [str(index) for index in range(len(header.names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(delimiter=header.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count(b"\n") + (not body.endswith(b"\n")):
        return None
    columns = [column.combine_chunks() for column in table.columns]
    lines = np.arange(table.num_rows) + first_line
    return Delimited(name, header.delimiter, header.names, columns, lines)


def _parse_irregular(body: str, name: str, header: Header, first_line: int) -> Delimited:
    numbered = list(_records(body, name, header.delimiter, first_line))
    names = header.names
    if numbered and all(len(row) == len(names) + 1 for _, row in numbered):
        # R leaves out the name of the row names; otherwise the rows end in a separator.
        names = ["", *names] if any(row[-1].strip() for _, row in numbered) else names
    width = len(names)
    named_width = max(index for index, column in enumerate(names) if column) + 1
    for line, row in numbered:
        if any(cell.strip() for cell in row[width:]):
            raise DataError(
                f"{name}, line {line}: has {len(row)} fields but the header has {width}; "
                "quote the text that holds a separator"
            )
    short = [line for line, row in numbered if len(row) < named_width]
    if short and short[-1] == numbered[-1][0] and not body.endswith("\n"):
        raise DataError(f"{name}, line {short[-1]}: ends in mid-row; the file seems truncated")
    if short:
        warn(f"{name}: {len(short)} short rows, first line {short[0]}; their last cells are empty")
    columns = [
        pa.array([row[index] if index < len(row) else "" for _, row in numbered], pa.string())
        for index in range(width)
    ]
    lines = np.array([line for line, _ in numbered], np.int64)
    return Delimited(name, header.delimiter, names, columns, lines)


def _records(
    body: str, name: str, delimiter: str, first_line: int
) -> Iterator[tuple[int, Sequence[str]]]:
    csv.field_size_limit(MAX_LINE_CHARACTERS)
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, strict=True)
    line = first_line
    try:
        for row in reader:
            is_aside = len(row) == 1 and row[0].startswith(("#", "```"))
            if any(cell.strip() for cell in row) and not is_aside:
                yield line, row
            line = first_line + reader.line_num
    except csv.Error as error:
        raise DataError(f"{name}, line {line}: a quotation mark is not closed properly") from error


def _tidied(table: Delimited) -> Delimited:
    """Trim cells; drop empty rows, nameless empty columns and a closing row of totals."""
    names, columns = [], []
    filled = np.zeros(len(table), bool)
    for name, raw in zip(table.names, table.columns, strict=True):
        column = pc.utf8_trim(raw, " \t\n\0\N{NO-BREAK SPACE}")
        has_text = pc.not_equal(column, "").to_numpy(zero_copy_only=False)
        if name or has_text.any():
            names.append(_composed(name if table.delimiter == "\t" else _unguarded(name)))
            columns.append(column)
            filled |= has_text
    tidy = Delimited(table.source_name, table.delimiter, names, columns, table.lines)
    if filled.sum() > 1 and columns[0][last := np.flatnonzero(filled)[-1]].as_py().lower() in (
        _SUMMARY_LABELS
    ):
        warn(f"{table.source_name}, line {table.lines[last]}: skipped a row of totals")
        filled[last] = False
    return tidy if filled.all() else tidy.filter(filled)


def _unguarded(name: str) -> str:
    return re.sub(f"^'({FORMULA_START})", r"\1", name)
