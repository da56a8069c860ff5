"""Candidate matches as compact arrays: all that ranking needs of a psms table."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from proteo_cli.rank.peptides import Descriptors, Peptides
from proteo_cli.stats.folds import hash_texts, mix
from proteo_cli.stats.qvalues import accepted_counts, competition_winners, q_values
from proteo_cli.tables.kinds import PREDICTOR_PREFIX

_LARGEST = float(np.finfo(np.float32).max)
_QUALITY_LEVELS = (0.01, 0.02, 0.05, 0.1)


@dataclass(frozen=True)
class Matches:
    """Matches sorted by hashes of spectrum and peptide.

    That order ignores the labels and the order of the input, so the first of tied rows is a fair
    winner, and the first spectra are a random sample. Unknown numbers are NaN, or 0 for a charge.
    """

    names: tuple[str, ...]
    peptides: Peptides
    n_runs: int
    predictors: np.ndarray
    input_row: np.ndarray
    is_decoy: np.ndarray
    spectrum: np.ndarray  # 0, 0, 1, 2, 2, ...
    peptidoform: np.ndarray  # an index into `peptides`
    run: np.ndarray
    time: np.ndarray  # the share of the run's spectra that came earlier
    charge: np.ndarray
    mz: np.ndarray
    mz_error: np.ndarray  # observed less calculated
    fold_key: np.ndarray  # the same for all matches of a spectrum

    def __len__(self) -> int:
        return len(self.is_decoy)

    def take(self, rows: np.ndarray | slice) -> Self:
        """Some rows, which must stay in order."""
        values: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        taken = {name: v[rows] for name, v in values.items() if isinstance(v, np.ndarray)}
        taken["spectrum"] = _number_stretches(taken["spectrum"])
        return type(self)(**(values | taken))

    def head(self, n_rows: int) -> Self:
        """A random sample of whole spectra with about this many rows."""
        return self if n_rows >= len(self) else self.take(slice(self.end_of_spectrum(n_rows - 1)))

    def end_of_spectrum(self, row: int) -> int:
        """The first row after the spectrum of this one."""
        return int(np.searchsorted(self.spectrum, self.spectrum[row], side="right"))

    def with_predictors(self, columns: dict[str, np.ndarray]) -> Self:
        added = [column.astype(np.float32) for column in columns.values()]
        predictors = np.column_stack([self.predictors, *added])
        return replace(self, names=(*self.names, *columns), predictors=predictors)

    @property
    def n_spectra(self) -> int:
        return int(self.spectrum[-1]) + 1 if len(self) else 0

    @property
    def sequence(self) -> np.ndarray:
        return self.peptides.sequence[self.peptidoform]

    @property
    def composition(self) -> np.ndarray:
        return self.peptides.composition[self.peptidoform]

    @property
    def descriptors(self) -> Descriptors:
        return self.peptides.descriptors.take(self.peptidoform)

    def winners(self, scores: np.ndarray) -> np.ndarray:
        """The row of each spectrum's best match."""
        if self.n_spectra == len(self):
            return np.arange(len(self))
        return competition_winners(scores, self.spectrum)

    def accepted(self, scores: np.ndarray, level: float) -> np.ndarray:
        """The rows of the targets that win their spectrum with a q-value at or under the level."""
        rows = self.winners(scores)
        is_decoy = self.is_decoy[rows]
        return rows[(q_values(scores[rows], is_decoy) <= level) & ~is_decoy]

    def counts(self, scores: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
        """How many targets are accepted at each level."""
        rows = self.winners(scores)
        return accepted_counts(scores[rows], self.is_decoy[rows], levels)

    def quality(self, scores: np.ndarray) -> float:
        """The mean accepted count at 1% to 10%, which is steadier than the count at one level."""
        counts = self.counts(scores, (*_QUALITY_LEVELS, 0.25, 0.5))
        return float(counts[:-2].mean() + 0.01 * counts[-2] + 0.001 * counts[-1])


def _number_stretches(values: np.ndarray) -> np.ndarray:
    numbers = np.zeros(len(values), np.int32)
    np.cumsum(values[1:] != values[:-1], out=numbers[1:])
    return numbers


def collect(batches: Iterable[pa.Table], names: tuple[str, ...]) -> Matches:
    """Gather the rows of psms tables, of which there is at least one, with these predictors."""
    columns, texts, runs = _gather(batches, names)
    run_ranks = np.argsort(np.argsort(runs)).astype(np.int32)
    columns["run"] = run_ranks[columns["run"]]
    spectrum_hash = mix(columns.pop("spectrum_hash") + columns["run"].astype(np.uint64))
    peptides, peptidoform, peptide_hash = _distinct_peptides(texts, columns.pop("text"))
    order = _canonical_order(spectrum_hash, peptide_hash, columns["is_decoy"])
    spectrum = _number_stretches(spectrum_hash[order])
    del spectrum_hash, peptide_hash, texts
    _reorder_in_place(columns["predictors"], order)
    for name in columns.keys() - {"predictors"}:
        columns[name] = columns[name][order]
    time = _elution_order(columns.pop("rt"), columns.pop("scan"), columns["run"], spectrum)
    return Matches(
        names,
        peptides,
        len(runs),
        input_row=order,
        spectrum=spectrum,
        peptidoform=peptidoform[order],
        time=time,
        fold_key=np.zeros(len(order), np.uint32),
        **columns,
    )


def _gather(
    batches: Iterable[pa.Table], names: tuple[str, ...]
) -> tuple[dict[str, np.ndarray], list[pa.Table], list[str]]:
    """The columns in input order, each batch's distinct peptides, and the names of the runs."""
    columns: dict[str, np.ndarray] = {}
    texts: list[pa.Table] = []
    runs: dict[str, int] = {}
    n_texts = 0
    for batch in (batch for batch in batches if batch.num_rows):
        distinct, text = _encode(batch["peptidoform"])
        first_rows = np.empty(len(distinct), np.int64)
        first_rows[text] = np.arange(len(text))
        texts.append(_peptide_keys(distinct, batch["sequence"].take(first_rows)))
        run_names, run = _encode(batch["run"])
        run_codes = [runs.setdefault(name, len(runs)) for name in run_names.to_pylist()]
        own = {"text": text + n_texts, "run": np.array(run_codes, np.int32)[run]}
        for name, values in (own | _batch_columns(batch, names)).items():
            _append(columns, name, values)
        n_texts += len(distinct)
    return columns, texts, list(runs)


def _append(columns: dict[str, np.ndarray], name: str, values: np.ndarray) -> None:
    """Grow a column where it lies: joining the parts at the end would need twice the memory."""
    column = columns.setdefault(name, np.empty((0, *values.shape[1:]), values.dtype))
    column.resize((len(column) + len(values), *values.shape[1:]), refcheck=False)
    column[-len(values) :] = values


def _encode(column: pa.ChunkedArray) -> tuple[pa.Array, np.ndarray]:
    encoded = column.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


def _numbers(batch: pa.Table, name: str) -> np.ndarray:
    if name not in batch.column_names:
        return np.full(batch.num_rows, np.nan)
    return batch[name].cast(pa.float64(), safe=False).to_numpy()


def _batch_columns(batch: pa.Table, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    predictors = np.empty((len(names), batch.num_rows), np.float32)
    for column, name in zip(predictors, names, strict=True):
        values = _numbers(batch, PREDICTOR_PREFIX + name)
        column[:] = np.where(np.isinf(values), values, np.clip(values, -_LARGEST, _LARGEST))
    spectrum_ids, spectrum = _encode(batch["spectrum_id"])
    precursor = np.nan_to_num(_numbers(batch, "precursor_index")).astype(np.int64)
    observed_mz = _numbers(batch, "observed_mz")
    return {
        "predictors": predictors.T,
        "is_decoy": batch["is_decoy"].to_numpy().astype(bool),
        "spectrum_hash": hash_texts(spectrum_ids)[spectrum] + mix(precursor),
        "rt": _numbers(batch, "rt").astype(np.float32),
        "scan": _numbers(batch, "scan").astype(np.float32),
        "charge": np.clip(np.abs(np.nan_to_num(_numbers(batch, "charge"))), 0, 99).astype(np.int8),
        "mz": observed_mz.astype(np.float32),
        "mz_error": (observed_mz - _numbers(batch, "calculated_mz")).astype(np.float32),
    }


def _peptide_keys(peptidoforms: pa.Array, sequences: pa.ChunkedArray) -> pa.Table:
    alike = pc.replace_substring(sequences.cast(pa.large_string()), "I", "L")
    return pa.table(
        {
            "proforma": peptidoforms,
            "hash": hash_texts(peptidoforms),
            "sequence": hash_texts(alike),
            "composition": hash_texts(alike, ordered=False).astype(np.uint32),
        }
    )


def _distinct_peptides(
    texts: list[pa.Table], text_of_row: np.ndarray
) -> tuple[Peptides, np.ndarray, np.ndarray]:
    """The peptides of all batches, and each row's index among them and hash."""
    keys = pa.concat_tables(texts)
    hashes, index = np.unique(keys["hash"].to_numpy(), return_inverse=True)
    examples = np.empty(len(hashes), np.int64)
    examples[index] = np.arange(len(index))
    keys = keys.take(examples)
    sequence = np.unique(keys["sequence"].to_numpy(), return_inverse=True)[1].astype(np.int32)
    peptides = Peptides(keys["proforma"].combine_chunks(), sequence, keys["composition"].to_numpy())
    peptidoform = index.astype(np.int32)[text_of_row]
    return peptides, peptidoform, hashes[peptidoform]


def _canonical_order(
    spectrum_hash: np.ndarray, peptide_hash: np.ndarray, is_decoy: np.ndarray
) -> np.ndarray:
    """Rows by spectrum, then by peptide. A peptide listed with both labels is a target first."""
    order = np.argsort(spectrum_hash)
    keys = np.empty(len(order), np.uint64)
    keys[order] = _number_stretches(spectrum_hash[order]).astype(np.uint64) << np.uint64(32)
    keys |= mix(spectrum_hash ^ peptide_hash) >> np.uint64(33) << np.uint64(1)
    keys |= is_decoy
    return np.argsort(keys, kind="stable").astype(np.int32)


def _reorder_in_place(matrix: np.ndarray, order: np.ndarray) -> None:
    for start in range(0, matrix.shape[1], 4):
        matrix[:, start : start + 4] = matrix[order, start : start + 4]


def _elution_order(
    rt: np.ndarray, scan: np.ndarray, run: np.ndarray, spectrum: np.ndarray
) -> np.ndarray:
    """Each row's place in its run, from 0 to 1, by time or, in a run without times, by scan."""
    first = np.flatnonzero(np.diff(spectrum, prepend=-1))
    rt, scan, run = rt[first], scan[first], run[first]
    is_timed = np.bincount(run, np.isfinite(rt) & (rt > 0)) > 0.5 * np.bincount(run)
    time = np.where(is_timed[run], rt, scan).astype(np.float64)
    known = np.flatnonzero(np.isfinite(time))
    places = np.full(len(first), np.nan, np.float32)
    if len(known):
        run, time = run[known], time[known] - time[known].min()
        _, index, ties = np.unique(
            run * (time.max() + 1) + time, return_inverse=True, return_counts=True
        )
        sizes = np.bincount(run)
        ranks = (np.cumsum(ties) - ties / 2)[index] - (np.cumsum(sizes) - sizes)[run]
        places[known] = ranks / sizes[run]
    return places[spectrum]
