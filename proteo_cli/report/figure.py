"""Figures in the house style, drawn without a display."""

from typing import Any

import matplotlib
from matplotlib.figure import Figure

from proteo_cli.core.sink import PathLike, extension_of, open_output

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#F0E442")
TARGET_COLOUR, DECOY_COLOUR = COLOURS[:2]


def new_figure(
    rows: int = 1, columns: int = 1, panel_inches: tuple[float, float] = (5.0, 3.6), **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row in one flat list."""
    matplotlib.rcParams["svg.hashsalt"] = "proteo"
    size = (columns * panel_inches[0], rows * panel_inches[1])
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(text: object) -> str:
    """Text from a user's file, made safe as a label: its ``$`` starts no formula."""
    return str(text).replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure as PNG, SVG or PDF, with no date in it."""
    kind = extension_of(path).lstrip(".")
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with open_output(path) as handle:
        figure.savefig(handle, format=kind, dpi=130, metadata=undated)
