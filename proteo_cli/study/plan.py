"""The folder that a workflow's rules depend on.

Every input and every command's settings has a small file of its own there, rewritten only when
its content changes. So Make and Snakemake redo just what an edit of the sheet, the config or
the data affects.
"""

import csv
import io
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from proteo_cli import __version__
from proteo_cli.core.sink import open_output
from proteo_cli.study.runs import PlannedRun

STAGES = (
    *("detect-peptides", "search-spectra", "rank-psms", "infer-proteins", "fit-abundance"),
    *("impute-microarray", "classify-samples", "report"),
)


def write_plan(
    folder: Path, runs: Sequence[PlannedRun], fasta: Path, config: Mapping[str, Mapping[str, Any]]
) -> None:
    for part in ("inputs", "settings"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    _link(folder / "inputs" / "proteins.fasta", fasta.absolute())
    for run in runs:
        _link(folder / "inputs" / f"{run.name}.spectra", run.path)
    for stage in STAGES:
        _update(folder / "settings" / f"{stage}.toml", _toml(stage, config.get(stage, {})))
    _update(folder / "runs.txt", "".join(f"{run.name}\n" for run in runs))
    _update(folder / "samples.tsv", _tsv(["run", "sample"], ((r.name, r.sample) for r in runs)))
    classes = dict.fromkeys((run.sample, run.group, run.subject) for run in runs if run.group)
    if len({group for _, group, _ in classes}) > 1:
        _update(folder / "classes.tsv", _tsv(["sample", "class", "subject"], classes))
    else:
        (folder / "classes.tsv").unlink(missing_ok=True)


def _link(link: Path, target: Path) -> None:
    """Give a file a safe name, and a stamp that changes when it does, even to an older file."""
    if not link.is_symlink() or link.readlink() != target:
        temporary = link.with_name(f".{link.name}.{os.urandom(4).hex()}")
        temporary.symlink_to(target)
        os.replace(temporary, link)
    status = target.stat()
    stamp = json.dumps([str(target.resolve()), status.st_size, status.st_mtime_ns])
    _update(link.with_name(f"{link.name}.stamp"), stamp + "\n")


def _update(path: Path, text: str) -> None:
    if not path.is_file() or path.read_bytes() != text.encode():
        with open_output(path) as handle:
            handle.write(text.encode())


def _toml(stage: str, settings: Mapping[str, Any]) -> str:
    lines = [f"{key} = {_toml_value(value)}\n" for key, value in sorted(settings.items())]
    return "".join([f"# proteo {__version__}\n[{stage}]\n", *lines])


def _toml_value(value: Any) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False, default=str)


def _tsv(header: list[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([header, *rows])
    return text.getvalue()
