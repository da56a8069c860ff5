"""Testing every row for a difference between the classes, on its known values."""

import numpy as np
import pyarrow as pa

from proteo_cli.classify.params import ClassifyParams
from proteo_cli.classify.training import Training
from proteo_cli.core.notes import note
from proteo_cli.core.plurals import counted
from proteo_cli.stats.scales import LogScale, looks_unlogged
from proteo_cli.stats.ttest import benjamini_hochberg, moments, t_test
from proteo_cli.tables.matrices import listed

_ENOUGH_FOR_WELCH = 10


def marker_tests(
    ids: list[str], data: Training, classes: list[str], params: ClassifyParams
) -> pa.Table:
    """A t-test of each class against the reference, or of each against all the others.

    The second applies with three classes or more, unless a reference is named. Rows are in the
    matrix's order within each class, and the q-values cover all the tests together.
    """
    x = _logs(data.x) if params.log else data.x
    is_linear = not params.log and looks_unlogged(x.T)
    x, labels = _subject_means(x, data.labels, data.subjects)
    has_reference = len(classes) == 2 or params.reference is not None
    parts = []
    for label in range(has_reference, len(classes)):
        others = labels == 0 if has_reference else labels != label
        names = {"class": classes[label], "reference": classes[0] if has_reference else "others"}
        figures = _figures(x[labels == label], x[others], is_linear, params)
        parts.append(
            pa.table({"id": ids} | {k: [v] * len(ids) for k, v in names.items()} | figures)
        )
    table = pa.concat_tables(parts)
    q_values = benjamini_hochberg(table["p_value"].to_numpy())
    return table.append_column("q_value", pa.array(q_values, from_pandas=True))


def note_one_sided(tests: pa.Table) -> None:
    """Name the rows that no t-test can find: known in one class, and missing from the other."""
    own, other = tests["n"].to_numpy(), tests["n_reference"].to_numpy()
    full = [count >= max(3, 0.75 * count.max()) for count in (own, other)]
    ids = tests["id"].filter((full[0] & (other < 2)) | (full[1] & (own < 2))).unique().to_pylist()
    if ids:
        note(
            f"{counted(len(ids), 'row has', 'rows have')} values on one side only and cannot be "
            f"tested, but such rows may be markers: {listed(ids, 5)}"
        )


def _logs(x: np.ndarray) -> np.ndarray:
    """The bent scale shrinks weak rows' fold changes, so only those that need it get it."""
    is_positive = ~(x <= 0).any(axis=0)
    return np.log2(x, out=LogScale.suited_to(x.T).forward(x), where=is_positive)


def _figures(
    own: np.ndarray, others: np.ndarray, is_linear: bool, params: ClassifyParams
) -> dict[str, pa.Array]:
    test = t_test(own, others, params.equal_variance)
    (count, mean, _), (other_count, other_mean, _) = moments(own), moments(others)
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.log2(mean / other_mean) if is_linear else test.difference
    # Few values can agree by chance, which Welch's test against many takes for precision.
    is_few = np.minimum(count, other_count) < _ENOUGH_FOR_WELCH
    pooled = t_test(own, others, equal_variance=True)
    p_value, pooled_p_value = test.p_value, pooled.p_value
    is_pooled = is_few & (pooled_p_value > p_value)
    figures = {
        "n": count,
        "n_reference": other_count,
        "log2_fold_change": np.where(np.isfinite(change), change, np.nan),
        "t": np.where(is_pooled, pooled.statistic, test.statistic),
        "p_value": np.where(is_pooled, pooled_p_value, p_value),
    }
    return {name: pa.array(values, from_pandas=True) for name, values in figures.items()}


def _subject_means(
    x: np.ndarray, labels: np.ndarray, subjects: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Replicates are not independent, so a subject counts once in each of its classes."""
    units, codes = np.unique(np.column_stack([labels, subjects]), axis=0, return_inverse=True)
    if len(units) == len(x):
        return x, labels
    means = [moments(x[codes.ravel() == unit])[1] for unit in range(len(units))]
    return np.array(means), units[:, 0]
