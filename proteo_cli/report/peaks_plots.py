"""A spectrum's processing; and the split points and heat map of peak probability contrasts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from proteo_cli.report.figure import COLOURS, new_figure, plain

_NAMED_PEAKS = 6


def plot_spectrum(
    name: str,
    raw: tuple[np.ndarray, np.ndarray],
    trace: tuple[np.ndarray, np.ndarray, np.ndarray],
    peak_mz: np.ndarray,
    present: np.ndarray,
) -> Figure:
    """``trace`` is m/z, standardised and denoised; ``present`` marks the peaks that it shows."""
    figure, panels = new_figure(3, 1, (11.0, 2.5), sharex=True)
    mz, standardised, denoised = trace
    curves = {"Raw": raw, "Standardised": (mz, standardised), "Denoised": (mz, denoised)}
    for panel, (label, curve) in zip(panels, curves.items(), strict=True):
        panel.plot(*curve, linewidth=0.5)
        panel.set_ylabel(label)
    panels[0].set_title(plain(name))
    _mark_peaks(panels[2], mz, denoised, peak_mz, present)
    return figure


def _mark_peaks(
    panel: Any, mz: np.ndarray, denoised: np.ndarray, peak_mz: np.ndarray, present: np.ndarray
) -> None:
    heights = np.interp(peak_mz, mz, denoised)
    kinds = (("in this spectrum", present, COLOURS[1]), ("in others", ~present, "#999999"))
    for label, chosen, colour in kinds:
        text = f"{chosen.sum():,} peaks {label}"
        panel.scatter(
            peak_mz[chosen], heights[chosen], 12, colour, "x", linewidths=0.8, label=text, zorder=3
        )
    named: list[float] = []
    for top in np.argsort(-heights, kind="stable"):
        is_apart = all(abs(peak_mz[top] - other) > 0.05 * np.ptp(mz) for other in named)
        if present[top] and is_apart and len(named) < _NAMED_PEAKS:
            named.append(peak_mz[top])
            place = (peak_mz[top], heights[top])
            panel.annotate(f"{place[0]:.1f}", place, (4, 0), textcoords="offset points", fontsize=7)
    panel.set_xlabel("m/z")
    panel.legend(frameon=False, fontsize=8, loc="upper right")
