"""The peptides of one study's proteins (Sun 2012, IV.B.2 and IV.B.3)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from proteo_cli.simulate.pipeline.identifiability import after_replicates, shift_for_mean
from proteo_cli.simulate.pipeline.library import Library
from proteo_cli.simulate.pipeline.params import PipelineParams
from proteo_cli.simulate.sweeps import Streams

CO_ELUTION = 0.005  # of the gradient


@dataclass(frozen=True)
class Peptides:
    """Distinct peptides, in the order of the first protein that has each."""

    ids: np.ndarray  # places in the library
    parent: np.ndarray  # that first protein
    also: np.ndarray  # two rows, sorted: a peptide, and a further protein that has it
    is_unique: np.ndarray
    efficiency: np.ndarray  # e
    identifiability: np.ndarray  # p, over all MS2 replicates
    overlap_factor: np.ndarray  # o

    def of_proteins(self, start: int, stop: int) -> slice:
        return slice(*np.searchsorted(self.parent, [start, stop]).tolist())

    def concentrations(self, proteins: np.ndarray, part: slice) -> np.ndarray:
        """Equation 4.5. Both arrays have a row for each sample."""
        sums = proteins[:, self.parent[part]]
        first, last = np.searchsorted(self.also[0], [part.start, part.stop])
        peptides, further = self.also[:, first:last]
        np.add.at(sums.T, peptides - part.start, proteins.T[further])
        return sums


def draw_peptides(
    params: PipelineParams, library: Library, entries: np.ndarray, streams: Streams
) -> Peptides:
    proteins, members = library.peptides_of(entries)
    _, first, species = np.unique(members, return_index=True, return_inverse=True)
    is_first = first[species] == np.arange(len(members))
    numbers = (np.cumsum(is_first) - 1)[first[species]]
    also = np.stack([numbers, proteins])[:, ~is_first]
    ids = members[is_first]
    low, high = params.min_efficiency, params.max_efficiency
    return Peptides(
        ids,
        proteins[is_first],
        also[:, np.argsort(also[0], kind="stable")],
        library.is_unique[ids],
        low + (high - low) * streams.rng("efficiency").random(len(ids)),
        _identifiability(params, library, ids, streams.rng("identifiability")),
        _overlap_factors(library, ids, params.resolution),
    )


def _identifiability(
    params: PipelineParams, library: Library, ids: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    spread = params.identifiability_spread
    shift = shift_for_mean(library.typical_log_odds, params.identifiability, spread)
    chance = expit(library.log_odds[ids] + shift + spread * rng.standard_normal(len(ids)))
    return after_replicates(chance, params.ms2_replicates)


def _overlap_factors(library: Library, ids: np.ndarray, resolution: float) -> np.ndarray:
    if library.masses is None or library.retention is None or np.isinf(resolution):
        return np.ones(len(ids))
    return 1 / count_overlaps(library.masses[ids], library.retention[ids], resolution)


def count_overlaps(masses: np.ndarray, retention: np.ndarray, resolution: float) -> np.ndarray:
    """How many peptides lie within 4.11 of each, itself included.

    In log mass the window has one width for all, and is centred a little below the peptide.
    """
    from scipy.spatial import KDTree

    half_width = np.arctanh(1 / resolution)
    points = np.column_stack([np.log(masses) / half_width, retention / CO_ELUTION])
    centres = points + np.array([np.log1p(-(resolution**-2)) / 2 / half_width, 0])
    return KDTree(points).query_ball_point(centres, 1, p=np.inf, return_length=True)
