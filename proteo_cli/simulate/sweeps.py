"""Simulation studies: every setting of the swept parameters, many times over, in parallel.

A replicate's random numbers depend on the seed and its number alone. So settings are compared
on common random numbers, and a shard gives exactly its part of the whole study.
"""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from functools import partial
from itertools import product
from typing import Any, get_type_hints

import numpy as np
import pyarrow as pa

from proteo_cli.core.errors import UsageError
from proteo_cli.core.notes import note, progress
from proteo_cli.core.parallel import process_imap
from proteo_cli.core.plurals import counted
from proteo_cli.core.shards import ORDER_COLUMN, Shard

Row = Mapping[str, Any]  # `metric`, `value`, and the columns that say what was measured

_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Streams:
    """The random numbers of one replicate."""

    seed: int
    replicate: int

    def rng(self, purpose: str) -> np.random.Generator:
        """A fresh generator. Drawing more for one purpose does not move another's draws."""
        return np.random.default_rng([self.seed, self.replicate, zlib.crc32(purpose.encode())])


@dataclass(frozen=True)
class Design:
    """``sweeps`` maps fields of the parameters to values; all their combinations are run."""

    replicates: int
    sweeps: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    shard: Shard = field(default_factory=Shard)
    seed: int = 1

    def __post_init__(self) -> None:
        if self.replicates < 1:
            raise UsageError(f"--replicates must be at least 1, not {self.replicates}")

    def settings(self, params: Any) -> list[Any]:
        combinations = product(*self.sweeps.values())
        return [replace(params, **dict(zip(self.sweeps, c, strict=True))) for c in combinations]


def sweepable(params: Any) -> dict[str, type]:
    """The fields of a parameter dataclass that hold one number, flag or word, and their types."""
    hints = get_type_hints(type(params))
    names = (item.name for item in fields(params) if item.name != "seed")
    return {name: kind for name in names for kind in _TYPES if hints[name] in (kind, kind | None)}


def parse_sweeps(texts: Iterable[str], params: Any) -> dict[str, list[Any]]:
    """Read ``NAME=V1,V2`` flags. NAME is a field of ``params``, with hyphens or underscores."""
    kinds, sweeps = sweepable(params), {}
    for text in texts:
        flag, _, listed = text.partition("=")
        name = flag.strip().lstrip("-").replace("-", "_")
        if name not in kinds:
            close = get_close_matches(name, kinds, n=1)
            hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(kinds)}"
            raise UsageError(f"--sweep {text}: cannot sweep {flag}; {hint.replace('_', '-')}")
        if name in sweeps:
            raise UsageError(f"--sweep {flag} is given twice; list all its values in one")
        values = (_value(word.strip(), kinds[name], text) for word in listed.split(","))
        sweeps[name] = list(dict.fromkeys(values))
    return sweeps


def _value(word: str, kind: type, sweep: str) -> Any:
    try:
        if not word:
            raise ValueError(word)
        return _TRUTHS[word.lower()] if kind is bool else kind(word)
    except (KeyError, ValueError):
        wanted = {bool: "true or false", int: "a whole number", float: "a number"}.get(kind)
        raise UsageError(
            f"--sweep {sweep}: {word!r} is not {wanted or 'a value'}; write NAME=V1,V2"
        ) from None


def run_study(
    simulate: Callable[[Any, Streams], Sequence[Row]],
    params: Any,
    design: Design,
    columns: Mapping[str, pa.DataType],
) -> pa.Table:
    """The metrics of ``simulate(setting, streams)`` for every setting and replicate.

    ``simulate`` runs in other processes, so it must be picklable. ``columns`` are those of its
    rows beside `metric` and `value`; `replicate`, from 1, and the swept parameters are added.
    """
    settings = design.settings(params)
    runs = list(product(settings, range(1, design.replicates + 1)))
    places = [place for place in range(len(runs)) if design.shard.owns(place)]
    schema = _schema(params, design, columns)
    work = [(place, *runs[place]) for place in places]
    results = process_imap(partial(_run, simulate, design, schema), work)
    tables = [schema.empty_table(), *progress(results, "runs", len(work))]
    share = f"; shard {design.shard} ran {len(work):,}" if design.shard.count > 1 else ""
    note(f"{counted(len(settings), 'setting')} x {counted(design.replicates, 'replicate')}{share}")
    return pa.concat_tables(tables).combine_chunks()


def _schema(params: Any, design: Design, columns: Mapping[str, pa.DataType]) -> pa.Schema:
    kinds = sweepable(params)
    types = {"metric": pa.string(), "value": pa.float64(), **columns, "replicate": pa.int64()}
    types |= {name: _TYPES[kinds[name]] for name in design.sweeps}
    if design.shard.count > 1:
        types[ORDER_COLUMN] = pa.int64()
    return pa.schema(types.items())


def _run(
    simulate: Callable[[Any, Streams], Sequence[Row]],
    design: Design,
    schema: pa.Schema,
    work: tuple[int, Any, int],
) -> pa.Table:
    place, setting, replicate = work
    labels = {name: getattr(setting, name) for name in design.sweeps}
    labels |= {"replicate": replicate, ORDER_COLUMN: place}
    rows = [{**labels, **row} for row in simulate(setting, Streams(design.seed, replicate))]
    arrays = [pa.array([r.get(f.name) for r in rows], f.type, from_pandas=True) for f in schema]
    return pa.table(arrays, schema=schema)
