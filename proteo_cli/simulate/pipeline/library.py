"""The tryptic digest of a proteome, made once for all repetitions (Sun 2012, IV.B.2)."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from proteo_cli.chemistry.digestion import peptide_spans
from proteo_cli.chemistry.masses import RESIDUE_MASS_TABLE, WATER
from proteo_cli.chemistry.peptide_vectors import Residues
from proteo_cli.chemistry.proteome import Proteome
from proteo_cli.core.errors import DataError
from proteo_cli.simulate.pipeline.identifiability import LogOdds, log_odds_of, typical_log_odds
from proteo_cli.simulate.pipeline.params import PipelineParams

_GRADIENT_QUANTILES = (0.001, 0.999)


@dataclass(frozen=True)
class Library:
    """Protein i has the distinct peptides ``members[offsets[i] : offsets[i + 1]]``."""

    offsets: np.ndarray
    members: np.ndarray
    is_unique: np.ndarray  # in the whole proteome, as an analyst knows no better
    log_odds: np.ndarray
    typical_log_odds: np.ndarray
    masses: np.ndarray | None = None
    retention: np.ndarray | None = None  # as a fraction of the gradient

    @property
    def proteins(self) -> int:
        return len(self.offsets) - 1

    def peptides_of(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a place in ``entries`` and one of that protein's peptides, in order."""
        counts = np.diff(self.offsets)[entries]
        places = np.repeat(np.arange(len(entries)), counts)
        jumps = self.offsets[entries] - (np.cumsum(counts) - counts)
        return places, self.members[np.arange(len(places)) + jumps[places]]


def library_key(params: PipelineParams) -> tuple[int, int, str | None]:
    """Settings with the same key share a library. Only the overlap rule needs retention."""
    needs_retention = np.isfinite(params.resolution)
    return params.min_length, params.max_length, params.retention_model if needs_retention else None


def build_library(
    proteome: Proteome, params: PipelineParams, model: LogOdds
) -> tuple[Library, pa.Array]:
    """The library, and apart from it the sequences, which a repetition does not need."""
    min_length, max_length, retention_model = library_key(params)
    spans = peptide_spans(proteome, "trypsin", 0, min_length, max_length)
    if not len(spans.start):
        raise DataError(
            f"the proteins give no tryptic peptide from --min-length {min_length} to "
            f"--max-length {max_length}; widen the range, or check the FASTA"
        )
    encoded = pa.array(spans.sequences(proteome), pa.string()).dictionary_encode()
    sequences, count = encoded.dictionary, len(encoded.dictionary)
    pairs = np.sort(spans.protein * count + encoded.indices.to_numpy())
    proteins, members = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], count)
    log_odds = log_odds_of(sequences, model)
    library = Library(
        np.searchsorted(proteins, np.arange(len(proteome) + 1)),
        members.astype(np.int32),
        np.bincount(members, minlength=count) == 1,
        log_odds.astype(np.float32),
        typical_log_odds(log_odds),
        *(_coordinates(sequences, retention_model) if retention_model else ()),
    )
    return library, sequences


def _coordinates(sequences: pa.Array, retention_model: str) -> tuple[np.ndarray, np.ndarray]:
    residues = Residues(sequences)
    times = retention_times(residues, retention_model)
    first, last = np.quantile(times, _GRADIENT_QUANTILES)
    masses = WATER + np.bincount(residues.owner, RESIDUE_MASS_TABLE[residues.codes])
    return masses, (times - first) / (last - first or 1)


def retention_times(residues: Residues, model: str) -> np.ndarray:
    """What ``pyteomics.achrom.calculate_RT`` gives, for many peptides at once."""
    from pyteomics import achrom

    coefficients = getattr(achrom, f"RCs_{model}")
    by_code = np.array([coefficients["aa"].get(chr(code), 0.0) for code in range(256)])
    total = np.bincount(residues.owner, by_code[residues.codes])
    length_factor = 1 + coefficients.get("lcp", 0) * np.log(residues.lengths)
    return total * length_factor + coefficients.get("const", 0)
