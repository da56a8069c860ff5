"""A made-up proteome, with the residue frequencies and protein lengths of a real one."""

import numpy as np
from numpy.typing import NDArray

from proteo_cli.chemistry.masses import STANDARD_RESIDUES
from proteo_cli.chemistry.proteome import Proteome

# Percent, in the order of STANDARD_RESIDUES; about as in Swiss-Prot.
_PERCENT = np.array([
    8.3, 1.4, 5.5, 6.7, 3.9, 7.1, 2.3, 5.9, 5.8, 9.7,
    2.4, 4.1, 4.7, 3.9, 5.5, 6.6, 5.4, 6.9, 1.1, 2.9,
])  # fmt: skip
_CODES = np.frombuffer(STANDARD_RESIDUES.encode(), np.uint8)
_MEDIAN_LENGTH, _LENGTH_SPREAD = 380, 0.6


def make_proteome(
    count: int, rng: np.random.Generator, homologue_share: float = 0.0, prefix: str = "SIM"
) -> Proteome:
    """`count` proteins, named SIM00001 and on.

    The last `homologue_share` of them are copies of earlier ones with 2 to 15% of the residues
    changed, so that they share peptides.
    """
    homologues = min(round(count * homologue_share), max(count - 1, 0))
    founders = count - homologues
    lengths = np.clip(rng.lognormal(np.log(_MEDIAN_LENGTH), _LENGTH_SPREAD, founders), 60, 4000)
    ends = np.cumsum(lengths.astype(np.int64))
    chains = np.split(random_residues(int(ends[-1]), rng), ends[:-1]) if founders else []
    accessions = [f"{prefix}{place + 1:05d}" for place in range(count)]
    descriptions = ["Simulated protein"] * founders
    for parent in rng.integers(max(founders, 1), size=homologues).tolist():
        chains.append(_mutated(chains[parent], rng.uniform(0.02, 0.15), rng))
        descriptions.append(f"Simulated homologue of {accessions[parent]}")
    sequences = ["M" + chain[1:].tobytes().decode() for chain in chains]
    return Proteome(accessions, descriptions, sequences, np.zeros(count, bool))


def random_residues(count: int, rng: np.random.Generator) -> NDArray[np.uint8]:
    """ASCII codes of residues, drawn at their natural frequencies."""
    return rng.choice(_CODES, count, p=_PERCENT / _PERCENT.sum())


def _mutated(chain: NDArray[np.uint8], share: float, rng: np.random.Generator) -> NDArray[np.uint8]:
    return np.where(rng.random(len(chain)) < share, random_residues(len(chain), rng), chain)
