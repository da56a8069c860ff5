"""Small classifiers that cost microseconds to fit, for simulations and wrapper searches.

``x`` has a row for each sample. ``labels`` are integers from 0. A classifier gives each sample
a score for each class, and the highest wins.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np


class Classifier(Protocol):
    def scores(self, x: np.ndarray) -> np.ndarray:
        """Samples by classes."""


Rule = Callable[[np.ndarray, np.ndarray], Classifier]


def predict(model: Classifier, x: np.ndarray) -> np.ndarray:
    return model.scores(x).argmax(axis=1)


def error_rate(model: Classifier, x: np.ndarray, labels: np.ndarray) -> float:
    return float(np.mean(predict(model, x) != labels))


@dataclass(frozen=True)
class Linear:
    weights: np.ndarray  # variables by classes
    offsets: np.ndarray

    def scores(self, x: np.ndarray) -> np.ndarray:
        return x @ self.weights + self.offsets


def class_means(x: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each class's mean and size."""
    counts = np.bincount(labels)
    members = labels == np.arange(len(counts))[:, None]
    return members @ x / np.maximum(counts, 1)[:, None], counts


def fit_lda(x: np.ndarray, labels: np.ndarray, shrinkage: float = 1e-8) -> Linear:
    """Fisher's linear discriminant, with the classes' shares as priors.

    The pooled covariance is shrunk towards its diagonal, by default just enough to invert it.
    """
    centre = x.mean(axis=0)
    means, counts = class_means(x - centre, labels)
    residuals = (x - centre - means[labels]) / np.sqrt(max(len(x) - len(counts), 1))
    spread = np.sqrt((residuals**2).sum(axis=0) + 1e-10 * (means**2).mean(axis=0))
    spread[spread == 0] = np.inf
    scaled = np.sqrt(1 - shrinkage) * residuals / spread
    weights = solve_ridge(scaled, shrinkage, (means / spread).T) / spread[:, None]
    priors = np.log(np.maximum(counts, 1e-300) / len(x))
    return Linear(weights, priors - ((centre + means / 2) * weights.T).sum(axis=1))


def solve_ridge(a: np.ndarray, ridge: float, b: np.ndarray) -> np.ndarray:
    """(a'a + ridge I)^-1 b, through the smaller of a'a and aa'."""
    rows, columns = a.shape
    if columns <= rows:
        return np.linalg.solve(a.T @ a + ridge * np.eye(columns), b)
    return (b - a.T @ np.linalg.solve(a @ a.T + ridge * np.eye(rows), a @ b)) / ridge


@dataclass(frozen=True)
class NearestNeighbours:
    x: np.ndarray
    labels: np.ndarray
    k: int

    def scores(self, x: np.ndarray) -> np.ndarray:
        """Each class's share of the votes. Among equal shares the nearer neighbour decides."""
        distances = squared_distances(x, self.x)
        rows = np.arange(len(x))
        votes = np.zeros((len(x), self.labels.max() + 1))
        for rank in range(self.k):
            nearest = distances.argmin(axis=1)
            votes[rows, self.labels[nearest]] += 1 + 1e-6 * 0.5**rank
            distances[rows, nearest] = np.inf
        return votes / self.k


def fit_knn(x: np.ndarray, labels: np.ndarray, k: int = 3) -> NearestNeighbours:
    return NearestNeighbours(x, labels, min(k, len(x)))


def squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    centre = b.mean(axis=0)
    a, b = a - centre, b - centre
    distances = a @ (-2 * b.T)
    distances += (b * b).sum(axis=1)
    distances += (a * a).sum(axis=1)[:, None]
    return np.maximum(distances, 0, out=distances)


@dataclass(frozen=True)
class PairwiseVote:
    margins: Linear  # a column for each pair of classes, positive for the later class
    sides: np.ndarray  # pairs by classes: -1 for the earlier class, 1 for the later

    def scores(self, x: np.ndarray) -> np.ndarray:
        """Wins less losses; the margins break ties."""
        margins = self.margins.scores(x)
        totals = margins @ self.sides
        return np.sign(margins) @ self.sides + totals / (1 + np.abs(totals)) / 2


def fit_linear_svm(x: np.ndarray, labels: np.ndarray, cost: float = 1.0) -> Classifier:
    """The soft-margin machine with hinge loss; more than two classes vote in pairs."""
    from proteo_cli.stats.smo import separating_plane

    pairs = list(combinations(np.unique(labels), 2))
    sides = np.zeros((len(pairs), labels.max() + 1))
    planes = []
    for side, pair in zip(sides, pairs, strict=True):
        side[list(pair)] = -1, 1
        members = side[labels] != 0
        planes.append(separating_plane(x[members], side[labels[members]], cost))
    margins = Linear(np.column_stack([w for w, _ in planes]), np.array([b for _, b in planes]))
    if sides.shape == (1, 2):
        return Linear(margins.weights @ sides, margins.offsets @ sides)
    return PairwiseVote(margins, sides)


RULES: dict[str, Rule] = {"lda": fit_lda, "3nn": fit_knn, "svm": fit_linear_svm}
