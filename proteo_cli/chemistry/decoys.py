"""Decoy proteins, by reversal between cleavage sites (the pseudo-reversal of Elias and Gygi 2007).

The residues on both sides of every possible cleavage site stay in place. A decoy protein is
therefore cut where its target is, and each of its peptides has the mass, length and terminal
residues of the target's peptide at that place. For enzymes that cut every few residues, the whole
protein is reversed between its first and last residue instead.
"""

import numpy as np
from numpy.typing import NDArray

from proteo_cli.chemistry.decoy_names import DECOY_PREFIX
from proteo_cli.chemistry.digestion import cleavage_sites, is_among
from proteo_cli.chemistry.enzymes import Enzyme, find_enzyme
from proteo_cli.chemistry.proteome import SEPARATOR, Proteome

_BLOCK_BITS = 16  # blocks of about 2**16 residues stay in the cache


def with_decoys(proteome: Proteome, enzyme: str | Enzyme = "trypsin") -> Proteome:
    """The targets, then a decoy ``decoy_<accession>`` of each, unless there are decoys already."""
    if proteome.is_decoy.any():
        return proteome
    return proteome + Proteome(
        [DECOY_PREFIX + accession for accession in proteome.accessions],
        [""] * len(proteome),
        _decoy_sequences(proteome, find_enzyme(enzyme)),
        np.ones(len(proteome), bool),
    )


def _decoy_sequences(proteome: Proteome, enzyme: Enzyme) -> list[str]:
    if enzyme.is_broad:  # its short pieces would come out as they went in
        return [s[0] + s[-2:0:-1] + s[-1] if len(s) > 2 else s for s in proteome.sequences]
    blocks = np.split(
        np.arange(len(proteome)), np.flatnonzero(np.diff(proteome.starts >> _BLOCK_BITS)) + 1
    )
    return [decoy for block in blocks for decoy in _reversed_pieces(proteome.take(block), enzyme)]


def _reversed_pieces(proteome: Proteome, enzyme: Enzyme) -> list[str]:
    codes = proteome.codes
    free = np.flatnonzero(~_stays_in_place(codes, enzyme))
    edges = np.searchsorted(free, np.flatnonzero(cleavage_sites(codes, enzyme)))
    mirror = np.repeat(edges[:-1] + edges[1:] - 1, np.diff(edges))
    mirror -= np.arange(len(free))
    decoys = codes.copy()
    decoys[free] = codes[free][mirror]
    text = decoys.tobytes().decode()
    spans = zip(proteome.starts.tolist(), proteome.lengths.tolist(), strict=True)
    return [text[start : start + length] for start, length in spans]


def _stays_in_place(codes: NDArray[np.uint8], enzyme: Enzyme) -> NDArray[np.bool_]:
    is_separator = codes == ord(SEPARATOR)
    stays_with_next = is_separator | is_among(codes, "" if enzyme.cuts_before else enzyme.left)
    stays_with_previous = is_separator | is_among(codes, enzyme.right if enzyme.cuts_before else "")
    stays_with_next[1:] |= is_separator[:-1] & (codes[1:] == ord("M"))  # it may be clipped
    stays = stays_with_next | stays_with_previous
    stays[1:] |= stays_with_next[:-1]
    stays[:-1] |= stays_with_previous[1:]
    return stays
