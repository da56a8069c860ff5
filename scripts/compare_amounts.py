"""Print estimated amounts beside those of a simulated run's truth table."""

import sys

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from proteo_cli.tables.preview import preview

ROWS = 15


def beside_truth(amounts: pa.Table, truth: pa.Table) -> pa.Table:
    """The proteins that are in both, with the estimates put on the truth's scale."""
    present = truth.filter((pc.field("level") == "protein") & (pc.field("amount") > 0))
    both = amounts.join(present.select(["protein", "amount"]), "protein", join_type="inner")
    both = both.filter(pc.field("abundance") > 0).sort_by([("amount", "descending")])
    scale = np.median(both["amount"].to_numpy() / both["abundance"].to_numpy())
    names = {"estimate": "abundance", "low": "abundance_low", "high": "abundance_high"}
    columns = {"protein": both["protein"], "truth": pc.round(both["amount"], 3)}
    columns |= {new: pc.round(pc.multiply(both[old], scale), 3) for new, old in names.items()}
    return pa.table(columns | {"peptides": both["n_peptides"]})


def main(amounts_path: str, truth_path: str) -> None:
    amounts = pq.read_table(amounts_path)
    both = beside_truth(amounts, pq.read_table(truth_path))
    true, estimated = (np.log(both[name].to_numpy()) for name in ("truth", "estimate"))
    spread = np.unique(np.linspace(0, len(both) - 1, ROWS).astype(int))
    print("\nProteins from the most to the least abundant, on the truth's scale:\n")
    print(preview(both.take(spread), ROWS))
    print(
        f"\n{len(both)} of the {len(amounts)} reported proteins are in the sample. "
        f"Correlation of log amounts {np.corrcoef(true, estimated)[0, 1]:.3f}; "
        f"median fold error {np.exp(np.median(np.abs(true - estimated))):.2f}."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
