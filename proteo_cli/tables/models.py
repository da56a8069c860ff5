"""Saved models: JSON with a kind and a format version. Loading one runs no code."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from proteo_cli import __version__
from proteo_cli.core.errors import DataError
from proteo_cli.core.sink import PathLike, open_output
from proteo_cli.core.source import Source
from proteo_cli.tables.metadata import FORMAT_VERSION, check_version


def save_model(path: PathLike, kind: str, content: Mapping[str, Any]) -> None:
    """Write a model. numpy arrays and numbers in it become lists and numbers."""
    document = {
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "proteo_version": __version__,
        "model": content,
    }
    with open_output(path) as handle:
        handle.write(json.dumps(document, default=lambda value: value.tolist()).encode() + b"\n")


def load_model(source: Source, kind: str) -> dict[str, Any]:
    """The content of a model of this kind."""
    try:
        document = json.load(source.utf8())
        found, version, content = document["kind"], document["format_version"], document["model"]
        check_version(version, source.name)
        content = dict(content)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise DataError(
            f"{source.name}: is not a model that proteo saved, or is cut short"
        ) from error
    if found != kind:
        raise DataError(f"{source.name}: holds a {found} model, where a {kind} model is needed")
    return content


@contextmanager
def reading_model(source: Source, kind: str) -> Iterator[dict[str, Any]]:
    """As ``load_model``; a missing or malformed entry met inside becomes a clear error."""
    content = load_model(source, kind)
    try:
        yield content
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise DataError(f"{source.name}: the model is damaged ({error}); save it again") from error
