"""One repetition: samples pass through the pipeline, a few proteins at a time to bound memory."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proteo_cli.simulate.pipeline import rollup
from proteo_cli.simulate.pipeline.instrument import Readout, read_out
from proteo_cli.simulate.pipeline.library import Library
from proteo_cli.simulate.pipeline.mixture import Mixture, draw_held_out, draw_mixture, draw_training
from proteo_cli.simulate.pipeline.params import PipelineParams
from proteo_cli.simulate.pipeline.peptides import Peptides, draw_peptides
from proteo_cli.simulate.sweeps import Streams

_CHUNK_PROTEINS = 130


@dataclass(frozen=True)
class Experiment:
    params: PipelineParams
    streams: Streams
    mixture: Mixture
    peptides: Peptides
    concentrations: np.ndarray  # training samples by proteins

    def readouts(self) -> Iterator[tuple[range, slice, Readout]]:
        """Some proteins, the peptides that they are the first parents of, and their readout."""
        for start in range(0, self.params.proteins, _CHUNK_PROTEINS):
            proteins = range(start, min(start + _CHUNK_PROTEINS, self.params.proteins))
            part = self.peptides.of_proteins(proteins.start, proteins.stop)
            amounts = self.peptides.concentrations(self.concentrations, part)
            draws = self._draws(f"training {start}", amounts.shape)
            yield proteins, part, read_out(self.params, self.peptides, part, amounts, *draws)

    def held_out(self, proteins: np.ndarray) -> np.ndarray:
        return draw_held_out(self.params, self.mixture, proteins, self.streams)

    def held_out_estimates(self, proteins: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
        """Test samples through the pipeline, with the peptides that the training samples chose."""
        true = self.held_out(proteins)
        estimates = np.empty_like(true)
        for place, protein in enumerate(proteins):
            part = self.peptides.of_proteins(protein, protein + 1)
            kept = np.flatnonzero(is_kept[part])
            shape = (kept.max(initial=-1) + 1, len(true))
            draws = (numbers[kept].T for numbers in self._draws(f"test {protein}", shape))
            readout = read_out(
                self.params, self.peptides, part.start + kept, true[:, [place]], *draws
            )
            parent = np.zeros(len(kept), int)
            estimates[:, [place]] = rollup.roll_up(self.params, readout.intensities, parent, 1)
        return estimates

    def _draws(self, purpose: str, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        return (
            self.streams.rng(f"noise {purpose}").standard_normal(shape),
            self.streams.rng(f"detection {purpose}").random(shape),
        )


@dataclass(frozen=True)
class Quantification:
    estimates: np.ndarray  # training samples by proteins; 0 where not quantified
    is_kept: np.ndarray  # whether each peptide passed the filters
    rates: dict[str, float]  # by the metric's name


def draw_experiment(params: PipelineParams, library: Library, streams: Streams) -> Experiment:
    mixture = draw_mixture(params, library.proteins, streams)
    peptides = draw_peptides(params, library, mixture.entries, streams)
    return Experiment(params, streams, mixture, peptides, draw_training(params, mixture, streams))


def quantify(experiment: Experiment) -> Quantification:
    """Roll the training samples up, and count what is left after each step."""
    params, peptides = experiment.params, experiment.peptides
    estimates = np.zeros_like(experiment.concentrations)
    is_kept = np.zeros(len(peptides.ids), bool)
    rates: dict[str, float] = defaultdict(float)
    for proteins, part, readout in experiment.readouts():
        parent, is_unique = peptides.parent[part] - proteins.start, peptides.is_unique[part]
        is_steady = is_unique & rollup.is_reproducible(params, readout.intensities)
        kept = np.flatnonzero(is_steady)
        kept = kept[rollup.is_concordant(params, readout.intensities[:, kept], parent[kept])]
        is_kept[part.start + kept] = True
        estimates[:, proteins] = rollup.roll_up(
            params, readout.intensities[:, kept], parent[kept], len(proteins)
        )
        for name, cells in _peptide_steps(readout).items():
            rates[name] += np.count_nonzero(cells) / len(cells) / max(len(is_kept), 1)
        for name, cells in _protein_steps(readout, is_unique, is_steady).items():
            enough = rollup.per_protein(cells, parent, len(proteins)) >= params.min_peptides
            rates[name] += np.count_nonzero(enough) / len(cells) / params.proteins
    return Quantification(estimates, is_kept, dict(rates))


def _peptide_steps(readout: Readout) -> dict[str, np.ndarray]:
    return {
        "peptide_saturation_rate": readout.is_saturated,
        "peptide_detection_rate": readout.is_detected,
        "peptide_identification_rate": readout.is_linked,
    }


def _protein_steps(
    readout: Readout, is_unique: np.ndarray, is_steady: np.ndarray
) -> dict[str, np.ndarray]:
    """The cells that could still count towards a protein."""
    return {
        "protein_rate_after_digestion": is_unique[None],
        "protein_rate_after_detection": readout.is_detected & is_unique,
        "protein_rate_after_identification": readout.is_linked & is_unique,
        "protein_rate_after_missing_filter": readout.is_linked & is_steady,
    }
