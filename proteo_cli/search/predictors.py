"""The predictors that rank-psms learns from. None of them knows a match's proteins or label."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from proteo_cli.chemistry.masses import PROTON, STANDARD_RESIDUES
from proteo_cli.search.candidates import Candidates
from proteo_cli.search.forms import (
    METHIONINE,
    STOP,
    Chemistry,
    lengths_of,
    mod_counts_of,
    starts_of,
)
from proteo_cli.search.queries import Queries

Floats = NDArray[np.float64]
Predictors = dict[str, NDArray[Any]]

_HOPELESS_LOG_ODDS = -15.0


def xcorr_predictors(candidates: Candidates, heights: Floats, sp: Floats) -> Predictors:
    """The scores of Spivak 2010, Tables 3.1 and 6.2, and the E-value."""
    xcorr = candidates.xcorr(heights)
    ranked = _ranked(candidates, xcorr, 0.0)
    sp_rank = 1 + (_ranked(candidates, sp, 0.0) > sp[:, None]).sum(axis=1)
    return {
        "xcorr": xcorr,
        "neg_log_e_value": -candidates.log_e_value(heights) / np.log(10),
        "delta_cn": (xcorr - ranked[:, 1]) / np.maximum(xcorr, 1),
        "delta_l_cn": (xcorr - ranked[:, 4]) / np.maximum(xcorr, 1),
        "log_sp_rank": np.log(sp_rank),
        "log_candidates": np.log(candidates.n_candidates),
        "product_main": candidates.partials[:, 0],
        "product_flanking": candidates.partials[:, 1],
        "product_loss": candidates.partials[:, 2],
    }


def odds_predictors(
    candidates: Candidates, fragment_ratio: Floats, precursor_ratio: Floats
) -> Predictors:
    """The log odds that a candidate is right, were one of its query's; and its lead on the rest."""
    odds = fragment_ratio + precursor_ratio - np.log(candidates.n_candidates)
    ranked = np.maximum(_ranked(candidates, odds, _HOPELESS_LOG_ODDS), _HOPELESS_LOG_ODDS)
    rival = np.where(odds >= ranked[:, 0], ranked[:, 1], ranked[:, 0])
    return {
        "log_odds": odds,
        "delta_log_odds": odds - rival,
        "precursor_log_ratio": precursor_ratio,
    }


def precursor_predictors(queries: Queries, mass: Floats, unit: str) -> Predictors:
    """For one peptide of this mass a query."""
    isotope, error = queries.mass_errors(mass)
    error = error / mass * 1e6 if unit == "ppm" else error
    return {
        "mass": queries.mass + PROTON,
        "mass_error": error,
        "mass_error_abs": np.abs(error),
        "isotope_error": np.abs(isotope),
        **{f"charge_{charge}": np.minimum(queries.charge, 4) == charge for charge in range(1, 5)},
    }


def feature_predictors(queries: Queries, turn: int) -> Predictors:
    return {
        "has_feature": queries.feature >= 0,
        "is_coisolated": queries.precursor_index > 0,
        "isolation_share": queries.share,
        "earlier_precursors": np.full(len(queries), turn),
    }


def peptide_predictors(candidates: Candidates, chemistry: Chemistry) -> Predictors:
    start, length = starts_of(candidates.forms), lengths_of(candidates.forms)
    is_clipped = (chemistry.codes[start - 1] == METHIONINE) & (chemistry.codes[start - 2] == STOP)
    counts = candidates.composition
    return {
        "enzymatic_n": chemistry.sites[start] | (is_clipped & chemistry.clips_methionine),
        "enzymatic_c": chemistry.sites[start + length],
        "missed_cleavages": candidates.missed_cleavages,
        "length": length,
        "variable_mods": mod_counts_of(candidates.forms),
        **{f"count_{letter}": counts[:, ord(letter) - ord("A")] for letter in STANDARD_RESIDUES},
    }


def _ranked(candidates: Candidates, values: Floats, missing: float) -> Floats:
    """For each candidate, its whole shortlist's values from the highest down; five at least."""
    shape = candidates.query.max(initial=0) + 1, candidates.place.max(initial=4) + 1
    table = np.full(shape, -np.inf)
    table[candidates.query, candidates.place] = values
    table = np.sort(table, axis=1)[:, ::-1]
    return np.where(table == -np.inf, missing, table)[candidates.query]
