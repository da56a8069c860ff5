"""A table's first rows, laid out for a person."""

from typing import Any

import pyarrow as pa

from proteo_cli.tables.kinds import is_numeric

_CELL_WIDTH = 28


def printable(text: str) -> str:
    """Text from a file with nothing in it that a terminal would act on."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        return ";".join(map(cell_text, value))
    if isinstance(value, dict):
        return cell_text(value.get("peptidoform") or next(iter(value.values()), None))
    return printable(str(value))


def preview(table: pa.Table, rows: int = 10, width: int = 120) -> str:
    """The first rows in as many columns as fit the width, and what was left out."""
    head = table.slice(0, rows)
    lines = [""] * (head.num_rows + 1)
    shown = 0
    for name, column in zip(head.column_names, head.columns, strict=True):
        cells = [_clipped(cell_text(value)) for value in [name, *column.to_pylist()]]
        size = max(map(len, cells))
        if shown and len(lines[0]) + size > width:
            break
        is_number = is_numeric(column.type)
        padded = [cell.rjust(size) if is_number else cell.ljust(size) for cell in cells]
        lines = [f"{line}{cell}  " for line, cell in zip(lines, padded, strict=True)]
        shown += 1
    rest = {"rows": table.num_rows - head.num_rows, "columns": table.num_columns - shown}
    if any(rest.values()):
        lines.append("... " + " and ".join(f"{n:,} more {what}" for what, n in rest.items() if n))
    return "\n".join(line.rstrip() for line in lines)


def _clipped(text: str) -> str:
    return text if len(text) <= _CELL_WIDTH else text[: _CELL_WIDTH - 3] + "..."
