"""A features table as one row for each species and charge."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from proteo_cli.tables.kinds import column_or_nan


class ChargeStates(NamedTuple):
    row: NDArray[np.int64]  # of the features table
    charge: NDArray[np.int64]  # 0 if unknown
    intensity: NDArray[np.float64]  # nan if unknown


def charge_states(features: pa.Table) -> ChargeStates:
    """A species with one charge needs no `charge_intensities`: its total is that charge's."""
    charges, by_charge = (
        features[name].combine_chunks() for name in ("charges", "charge_intensities")
    )
    row = pc.list_parent_indices(charges).to_numpy().astype(np.int64)
    charge = charges.flatten().fill_null(0).to_numpy().astype(np.int64)
    lengths = pc.list_value_length(charges).fill_null(0).to_numpy()
    intensity = np.where(lengths == 1, column_or_nan(features, "intensity"), np.nan)[row]
    is_listed = pc.list_value_length(by_charge).fill_null(0).to_numpy() == lengths
    intensity[is_listed[row]] = by_charge.filter(is_listed).flatten().to_numpy(zero_copy_only=False)
    return ChargeStates(row, charge, intensity)
