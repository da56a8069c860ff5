"""Error rates and ROC curves from held-out scores (samples by classes)."""

from typing import Any

import numpy as np

from proteo_cli.stats.arrays import roc_curve

Row = dict[str, Any]


def margins(scores: np.ndarray, label: int) -> np.ndarray:
    """How far a class's score lies above the best of the others."""
    return scores[:, label] - np.delete(scores, label, axis=1).max(axis=1)


def area_under(curve: tuple[np.ndarray, np.ndarray]) -> float:
    return float(np.trapezoid(curve[1], curve[0]))


def error_rows(scores: np.ndarray, labels: np.ndarray, classes: list[str]) -> list[Row]:
    """Rows of a metrics table, the error first."""
    wrong, tested = scores.argmax(axis=1) != labels, np.unique(labels)
    by_class = {classes[label]: wrong[labels == label].mean() for label in tested}
    overall = {
        "error": wrong.mean(),
        "balanced_error": np.mean(list(by_class.values())),
        "chance_error": 1 - np.bincount(labels).max() / len(labels),
    }
    if len(tested) > 1:
        curves = (roc_curve(margins(scores, label), labels == label) for label in tested)
        overall["auc"] = np.mean(list(map(area_under, curves)))
    return [
        *({"metric": metric, "value": value} for metric, value in overall.items()),
        *({"metric": "class_error", "value": v, "class": name} for name, v in by_class.items()),
    ]
