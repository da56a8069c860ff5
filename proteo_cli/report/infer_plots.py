"""Plots of protein groups."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure

from proteo_cli.report.figure import DECOY_COLOUR, TARGET_COLOUR, new_figure
from proteo_cli.report.rank_plots import draw_accepted, draw_scores

_MOST_PEPTIDES = 20


def plot_proteins(proteins: pa.Table, level: float = 0.01) -> Figure:
    """Accepted groups against q-value, the scores, and the peptides of the accepted groups."""
    figure, (accepted, scores, peptides) = new_figure(1, 3, (4.4, 3.6))
    q, score = (proteins[name].cast(pa.float64()).to_numpy() for name in ("q_value", "score"))
    is_decoy = proteins["is_decoy"].to_numpy().astype(bool)
    draw_accepted(accepted, q[~is_decoy & ~np.isnan(q)])
    accepted.set_ylabel("Accepted target groups")
    ranked = score > np.nanmin(score, initial=np.inf)  # the lowest marks groups outside the ranking
    draw_scores(scores, np.arcsinh(score[ranked]), is_decoy[ranked])
    scores.set(xlabel="asinh(score)", ylabel="Groups")
    _draw_peptides(peptides, proteins.filter(q <= level), level)
    return figure


def _draw_peptides(axes: Any, accepted: pa.Table, level: float) -> None:
    lists = accepted["peptides"].combine_chunks()
    pairs = pa.table(
        {
            "group": pc.list_parent_indices(lists),
            "sequence": pc.struct_field(pc.list_flatten(lists), "sequence"),
        }
    )
    groups = pairs.group_by(["group", "sequence"]).aggregate([])["group"].to_numpy()
    counts = np.minimum(np.bincount(groups, minlength=len(lists)), _MOST_PEPTIDES)
    is_decoy = accepted["is_decoy"].to_numpy().astype(bool)
    for label, rows, colour in (
        ("Targets", ~is_decoy, TARGET_COLOUR),
        ("Decoys", is_decoy, DECOY_COLOUR),
    ):
        heights = np.bincount(counts[rows], minlength=_MOST_PEPTIDES + 1)
        axes.bar(np.arange(len(heights)), heights, color=colour, label=label)
    axes.set_xticks([1, 5, 10, 15, _MOST_PEPTIDES], ["1", "5", "10", "15", f"{_MOST_PEPTIDES}+"])
    axes.set(xlabel="Peptides", ylabel=f"Groups at {level * 100:g}% FDR", ylim=(0, None))
    axes.legend(frameon=False)
