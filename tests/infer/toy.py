"""Small tables of matches, written by protein."""

import numpy as np
import pyarrow as pa

from proteo_cli.tables.kinds import conform


def psms_of(*matches):
    """From (peptide, proteins, score) or (peptide, proteins, score, other columns)."""
    rows = []
    for number, (peptide, proteins, score, *others) in enumerate(matches):
        names = proteins.split()
        row = {
            "run": "r",
            "spectrum_id": f"scan={number}",
            "charge": 2,
            "peptidoform": peptide,
            "proteins": names,
            "is_decoy": bool(names) and all(name.startswith("decoy_") for name in names),
            "score": float(score),
        }
        rows.append(row | (others[0] if others else {}))
    names = dict.fromkeys(name for row in rows for name in row)
    return conform(pa.table({name: [row.get(name) for row in rows] for name in names}), "psms")


def background(n_true=150, n_false=60):
    """Enough good targets, scoring 5 to 6, to reach 1%; and chance matches scoring 0 to 1."""
    rng = np.random.default_rng(0)

    def peptide():
        return "".join(rng.choice(list("ADEFGHNQSTVWY"), 12)) + "K"

    good = [(peptide(), f"good{i}", 5 + rng.random()) for i in range(n_true)]
    names = [f"{side}chance{i}" for i in range(n_false) for side in ("", "decoy_")]
    return good + [(peptide(), name, rng.random()) for name in names]


def by_protein(proteins):
    return {row["protein"]: row for row in proteins.to_pylist()}


def listed(row):
    return {entry["sequence"]: entry["is_unique"] for entry in row["peptides"]}
