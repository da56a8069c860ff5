"""Made-up search results whose truth is known."""

import numpy as np
import pyarrow as pa

from proteo_cli.chemistry.masses import PROTON, STANDARD_RESIDUES, peptide_mass
from proteo_cli.rank.collection import collect
from proteo_cli.tables.kinds import conform, predictor_names

# Unlike the scale that the retention model starts from, so that it has something to learn.
RETENTION = dict(zip(STANDARD_RESIDUES, np.random.default_rng(0).normal(size=20), strict=True))


def random_peptides(count, rng):
    letters = np.array(list(STANDARD_RESIDUES))
    return ["".join(rng.choice(letters, size)) + "K" for size in rng.integers(7, 16, count)]


def search_results(spectra=1200, candidates=2, true_share=0.5, runs=1, peptides=None, seed=0):
    """Two weak predictors and one of noise. True matches elute and drift in mass by rule.

    `peptides` is the size of the database, which otherwise is too large to repeat a peptide.
    """
    rng = np.random.default_rng(seed)
    size = spectra * candidates
    spectrum = np.repeat(np.arange(spectra), candidates)
    is_true = (np.arange(size) % candidates == 0) & (rng.random(spectra) < true_share)[spectrum]
    database = np.array(random_peptides(peptides or size, rng))
    marked = rng.random(len(database)) < 0.5
    choice = rng.integers(len(database), size=size) if peptides else np.arange(size)
    if peptides:
        choice[is_true] = rng.choice(np.flatnonzero(~marked), is_true.sum())
    sequences, is_decoy = database[choice], marked[choice] & ~is_true
    index = np.array([sum(map(RETENTION.get, text)) for text in sequences[::candidates]])
    index = np.where(is_true[::candidates], index, rng.permutation(index))
    run = spectrum % runs
    rt = (1800 + 80 * (index + rng.normal(0, 0.4, spectra)))[spectrum] * (1 + run)
    drift_ppm = (rt / (1 + run) - 1800) / 60 + 3 * run
    ppm = np.where(is_true, drift_ppm + rng.normal(0, 1, size), rng.uniform(-20, 20, size))
    mz = np.array([peptide_mass(text) for text in sequences]) / 2 + PROTON
    columns = {
        "run": [f"run{number}" for number in run],
        "spectrum_id": [f"scan={number // runs}" for number in spectrum],
        "scan": spectrum // runs,
        "rt": rt,
        "charge": np.full(size, 2),
        "observed_mz": mz * (1 + ppm * 1e-6),
        "calculated_mz": mz,
        "peptidoform": sequences,
        "sequence": sequences,
        "proteins": [[f"{'decoy_' * int(d)}P{i % 50}"] for i, d in enumerate(is_decoy)],
        "is_decoy": is_decoy,
        "predictor_good": rng.normal(3.0 * is_true),
        "predictor_bad": rng.normal(-2.5 * is_true),
        "predictor_noise": rng.normal(size=size),
        "is_true": is_true,
    }
    return conform(pa.table(columns), "psms")


def matches_of(table):
    names = tuple(name.removeprefix("predictor_") for name in predictor_names(table))
    return collect([table], names)


def accepted(ranked, level):
    return ranked.filter((ranked["q_value"].to_numpy() <= level) & ~ranked["is_decoy"].to_numpy())
