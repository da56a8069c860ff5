"""One repetition's training samples as the tables that the other commands read."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from proteo_cli.chemistry.proteome import Proteome
from proteo_cli.simulate.pipeline.experiment import Experiment, quantify
from proteo_cli.simulate.pipeline.mixture import training_labels
from proteo_cli.simulate.pipeline.params import PipelineParams
from proteo_cli.tables.matrices import matrix_table


def class_names(params: PipelineParams) -> list[str]:
    cases = [f"case_{label}" for label in range(1, params.classes)]
    return ["control", *(cases if len(cases) > 1 else ["case"])]


def sample_names(params: PipelineParams) -> list[str]:
    count = params.samples_per_class * params.classes
    return [f"sample_{number:0{len(str(count))}}" for number in range(1, count + 1)]


def protein_tables(experiment: Experiment, proteome: Proteome) -> dict[str, pa.Table]:
    """By name: the rolled-up matrix, the true concentrations, the classes and the truth."""
    params, mixture = experiment.params, experiment.mixture
    order = np.argsort(mixture.entries)  # so that a row's place does not give a marker away
    accessions = proteome.take(mixture.entries[order]).accessions
    samples, classes = sample_names(params), class_names(params)
    estimates = quantify(experiment).estimates.T[order]
    seen = np.flatnonzero(estimates.any(axis=1))
    gappy = np.where(estimates > 0, estimates, np.nan)[seen]
    truth = {
        "protein": accessions,
        "is_marker": order < params.markers,
        "mean_concentration": mixture.means[order],
    }
    for name, changes in zip(classes[1:], mixture.fold_changes[1:], strict=True):
        truth[f"fold_change_{name}"] = changes[order]
    labels = [classes[label] for label in training_labels(params)]
    true = experiment.concentrations.T[order]
    return {
        "matrix": matrix_table([accessions[row] for row in seen], samples, gappy, "protein"),
        "concentrations": matrix_table(accessions, samples, true, "protein"),
        "classes": pa.table({"sample": samples, "class": labels}),
        "truth": pa.table(truth),
    }


def peptide_pieces(
    experiment: Experiment, proteome: Proteome, sequences: pa.Array
) -> Iterator[pa.Table]:
    """A row for each linked feature. A shared peptide names its proteins with ``;`` between."""
    peptides = experiment.peptides
    accessions = proteome.take(experiment.mixture.entries).accessions
    names = [accessions[parent] for parent in peptides.parent.tolist()]
    for peptide, further in peptides.also.T.tolist():
        names[peptide] += f";{accessions[further]}"
    proteins, runs = pa.array(names, pa.string()), pa.array(sample_names(experiment.params))
    for _, part, readout in experiment.readouts():
        columns, samples = np.nonzero(readout.is_linked.T)
        yield pa.table(
            {
                "protein": proteins.take(part.start + columns),
                "peptide": sequences.take(peptides.ids[part][columns]),
                "run": runs.take(samples),
                "intensity": readout.intensities[samples, columns],
            }
        )
