"""``--config``: a TOML file with one table per command, whose keys are the flags' names."""

import re
from typing import Any

import click

from proteo_cli.core.errors import DataError

CONFIG_KEY = "proteo.config"


def load_config(ctx: click.Context, _param: click.Parameter, paths: tuple[str, ...]) -> None:
    """Make the files' values the command's defaults: flags win, and so does a later file."""
    if ctx.resilient_parsing:
        return
    for path in paths:
        for name, table in _read(path).items():
            defaults = _defaults(ctx, path, name, table)
            merged = ctx.meta.setdefault(CONFIG_KEY, {}).setdefault(name, {})
            merged.update({key.replace("_", "-"): value for key, value in table.items()})
            if name == ctx.command.name:
                ctx.default_map = {**(ctx.default_map or {}), **defaults}


def _read(path: str) -> dict[str, Any]:
    import tomllib

    from proteo_cli.core.source import Source

    try:
        with open(path, "rb") as handle:
            content = handle.read()
        lines = Source.from_bytes(content, path).lines() if content else ()
        return tomllib.loads("".join(f"{line}\n" for line in lines))
    except OSError as error:
        raise click.UsageError(f"{path}: the config cannot be read ({error.strerror})") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise click.UsageError(f"{path}: is not valid TOML: {error}") from error
    except DataError as error:
        raise click.UsageError(str(error)) from error


def _defaults(ctx: click.Context, path: str, name: str, table: Any) -> dict[str, Any]:
    """Check one command's table, even if another command is running, so typos show at once."""
    from proteo_cli.cli.main import COMMANDS, main

    if not isinstance(table, dict):
        raise click.UsageError(f"{path}: put {name} under a command, such as [{ctx.command.name}]")
    command = main.get_command(ctx, name)
    if command is None:
        raise click.UsageError(f"{path}: [{name}] is not a command{_hint(name, list(COMMANDS))}")
    options = {
        flag[2:]: option
        for option in command.params
        for flag in option.opts
        if flag.startswith("--") and flag != "--config"
    }
    defaults = {}
    for key, value in table.items():
        option = options.get(key.replace("_", "-"))
        if option is None:
            raise click.UsageError(f"{path}: [{name}] has no key {key}{_hint(key, list(options))}")
        try:
            defaults[str(option.name)] = _as_typed(option, value)
            if not isinstance(option.type, click.Path):
                option.type_cast_value(ctx, defaults[str(option.name)])
        except click.BadParameter as error:
            raise click.UsageError(f"{path}: [{name}] {key}: {error.message}") from error
    return defaults


def _as_typed(option: click.Parameter, value: Any) -> Any:
    """A TOML value as it would be typed after its flag, so that both are checked alike."""
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, dict) for item in items):
        raise click.BadParameter("give a value or a list, not a table")
    if option.multiple:
        return [_text(item) if option.nargs == 1 else item for item in items]
    return [_text(item) for item in items] if option.nargs > 1 else _text(items)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _hint(name: str, known: list[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(re.sub(r"[_\s]", "-", name.lower()), known, n=1)
    return f"; did you mean {close[0]}?" if close else "; --help lists them"
