"""The peptides that a query's XCorr puts on its shortlist."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proteo_cli.chemistry.masses import WATER
from proteo_cli.search.folds import fold_of_composition
from proteo_cli.search.forms import (
    LENGTH_SHIFT,
    START_SHIFT,
    Chemistry,
    Forms,
    load_masses,
    loop,
    starts_of,
)
from proteo_cli.search.library import Index, Library
from proteo_cli.search.params import MAX_LENGTH
from proteo_cli.search.queries import Columns
from proteo_cli.search.xcorr import Shortlist, log_e_values


@dataclass(frozen=True)
class Candidates(Columns):
    """The rows of one query are adjacent, best XCorr first."""

    query: NDArray[np.int64]
    place: NDArray[np.int64]  # on the shortlist, from 0
    row: NDArray[np.int64]  # in the index that was searched
    forms: Forms
    mass: NDArray[np.float64]
    composition: NDArray[np.int8]  # [candidate, letter of the alphabet]
    missed_cleavages: NDArray[np.int64]
    is_decoy: NDArray[np.bool_]
    fold: NDArray[np.int64]
    partials: NDArray[np.float64]
    n_candidates: NDArray[np.int64]
    tail: NDArray[np.float64]

    def xcorr(self, heights: NDArray[np.float64]) -> NDArray[np.float64]:
        """Spivak 2010, 6.8, with heights relative to the main peaks'."""
        return (self.partials * heights).sum(axis=1)

    def log_e_value(self, heights: NDArray[np.float64]) -> NDArray[np.float64]:
        return log_e_values(self.xcorr(heights), self.tail, self.n_candidates)


def list_candidates(library: Library, index: Index, shortlist: Shortlist) -> Candidates:
    query, place = np.nonzero(shortlist.rows >= 0)
    row = shortlist.rows[query, place]
    forms = index.forms[row]
    mass, missed = np.full(len(row), WATER), np.zeros(len(row), np.int64)
    composition = np.zeros((len(row), 26), np.int8)
    _survey(library.chemistry, forms, mass, composition, missed, np.empty(MAX_LENGTH))
    proteome = library.proteome
    return Candidates(
        np.ascontiguousarray(query),
        place,
        row,
        forms,
        mass,
        composition,
        missed,
        proteome.is_decoy[proteome.protein_at(starts_of(forms))],
        fold_of_composition(composition, library.params.seed),
        shortlist.partials[query, place],
        shortlist.n_candidates[query],
        shortlist.tail[query],
    )


@loop
def _survey(
    chemistry: Chemistry,
    forms: Forms,
    mass: NDArray[np.float64],
    composition: NDArray[np.int8],
    missed: NDArray[np.int64],
    masses: NDArray[np.float64],
) -> None:
    for row in range(len(forms)):
        load_masses(chemistry, forms[row, 0], forms[row, 1], masses)
        start = forms[row, 0] >> START_SHIFT
        for i in range((forms[row, 0] >> LENGTH_SHIFT) & 127):
            mass[row] += masses[i]
            composition[row, chemistry.codes[start + i] - 65] += 1
            missed[row] += i > 0 and chemistry.sites[start + i]
