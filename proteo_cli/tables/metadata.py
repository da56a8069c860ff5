"""What a table says of itself: its kind, its format version and its history."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import pyarrow as pa

from proteo_cli.core.errors import DataError

FORMAT_VERSION = 1

_KIND, _VERSION, _HISTORY = b"proteo.kind", b"proteo.format_version", b"proteo.history"

# One stage: its command, version, parameters, seed, inputs and command_line.
Step = dict[str, Any]
Described: TypeAlias = pa.Table | pa.RecordBatch | pa.Schema


def _metadata(described: Described) -> dict[bytes, bytes]:
    return getattr(described, "schema", described).metadata or {}


def kind_of(described: Described) -> str | None:
    """The recorded kind; ``None`` for a table that we did not write."""
    return _metadata(described).get(_KIND, b"").decode(errors="replace") or None


def history_of(described: Described) -> list[Step]:
    return list(json.loads(_metadata(described).get(_HISTORY, b"[]")))


def version_of(described: Described) -> int:
    return int(_metadata(described).get(_VERSION, FORMAT_VERSION))


def last_parameters(described: Described, command: str) -> dict[str, Any]:
    """The parameters of a command's latest step in the history; empty if it has none."""
    steps = [step for step in history_of(described) if step["command"] == command]
    return dict(steps[-1].get("parameters", {})) if steps else {}


def merged_history(histories: Iterable[Sequence[Step]]) -> list[Step]:
    """The steps of several histories in order, each once."""
    steps = {json.dumps(step, sort_keys=True): step for history in histories for step in history}
    return list(steps.values())


def stamp(table: pa.Table, kind: str, history: Sequence[Step]) -> pa.Table:
    """Record kind, version and history. Other programs' metadata is kept."""
    kept = {key: value for key, value in _metadata(table).items() if key != b"pandas"}
    ours = {_KIND: kind, _VERSION: str(FORMAT_VERSION), _HISTORY: json.dumps(list(history))}
    return table.replace_schema_metadata(kept | ours)


def check_version(version: int, source_name: str) -> None:
    if version > FORMAT_VERSION:
        raise DataError(
            f"{source_name}: has format version {version}, and this proteo reads up to version "
            f"{FORMAT_VERSION}; upgrade proteo"
        )


def check_metadata(described: Described, source_name: str) -> None:
    try:
        check_version(version_of(described), source_name)
        if not all(isinstance(step["command"], str) for step in history_of(described)):
            raise ValueError("a step without a command")
    except (ValueError, TypeError, KeyError) as error:
        raise DataError(f"{source_name}: its metadata is damaged; make the table again") from error
