"""The default: an average of regularised discriminants (Guo, Hastie and Tibshirani 2007).

The members differ in how many of the best markers they use and in how far their covariance is
shrunk towards its diagonal. A cross-validation inside the training samples calibrates each
member's probabilities and weights it by how well they foretell the classes.
"""

from dataclasses import dataclass

import numpy as np

from proteo_cli.classify.params import ClassifyParams
from proteo_cli.classify.splits import stratified_folds
from proteo_cli.classify.training import Training
from proteo_cli.stats.classifiers import Linear, fit_lda
from proteo_cli.stats.selection import rank_by_t_test

_MARKER_COUNTS = (3, 10, 30, 100, 300, 1000, 3000)
_SHRINKAGES = (0.1, 0.5, 0.95)
_INNER_FOLDS = 5
_SHARPNESSES = np.geomspace(0.05, 50, 25)  # tried for scores of unit spread
_EVIDENCE_PER_WEIGHT = 0.25  # the members' log likelihoods are tempered, so that several count


@dataclass(frozen=True)
class Member:
    columns: np.ndarray
    discriminant: Linear
    unit: float  # the spread of its scores in training

    def scores(self, x: np.ndarray) -> np.ndarray:
        return self.discriminant.scores(x[:, self.columns]) / self.unit


@dataclass(frozen=True)
class Average:
    members: list[Member]
    sharpnesses: np.ndarray
    weights: np.ndarray

    @property
    def columns(self) -> np.ndarray:
        """The markers of the member that counts most."""
        return self.members[self.weights.argmax()].columns

    @property
    def sizes(self) -> list[int]:
        """The members' numbers of markers, in rising order."""
        return sorted({len(member.columns) for member in self.members})

    def scores(self, x: np.ndarray) -> np.ndarray:
        """Each class's probability."""
        scores = np.array([member.scores(x) for member in self.members])
        probabilities = np.exp(_log_softmax(scores * self.sharpnesses[:, None, None]))
        return np.tensordot(self.weights, probabilities, 1)


def fit(training: Training, params: ClassifyParams) -> Average:
    width = training.x.shape[1]
    counts = sorted({min(count, width) for count in _MARKER_COUNTS})
    counts = counts if params.select is None and params.n_markers is None else [width]
    members = _members(training, counts)
    scores, labels = _held_out_scores(training, counts, np.random.default_rng(params.seed))
    if not len(labels):
        return Average(members, np.ones(len(members)), np.full(len(members), 1 / len(members)))
    # Slightly doubted labels keep a member that made no error from claiming certainty.
    doubt, n_classes = 1 / (len(labels) + 2), scores.shape[2]
    targets = np.eye(n_classes)[labels] * (1 - doubt) + doubt / n_classes
    fits = np.array([(_log_softmax(scores * s) * targets).sum(axis=(1, 2)) for s in _SHARPNESSES])
    weights = np.exp(_log_softmax(_EVIDENCE_PER_WEIGHT * fits.max(axis=0)))
    return Average(members, _SHARPNESSES[fits.argmax(axis=0)], weights)


def _members(training: Training, counts: list[int]) -> list[Member]:
    order = rank_by_t_test(training.x, training.labels)
    members = []
    for count in counts:
        x = training.x[:, order[:count]]
        for shrinkage in _SHRINKAGES:
            discriminant = fit_lda(x, training.labels, shrinkage)
            unit = float(np.sqrt(discriminant.scores(x).var(axis=1).mean()))
            members.append(Member(order[:count], discriminant, unit or 1.0))
    return members


def _held_out_scores(
    training: Training, counts: list[int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Members by samples by classes, and those samples' labels."""
    labels, n_classes = training.labels, training.labels.max() + 1
    folds = stratified_folds(labels, training.subjects, _INNER_FOLDS, rng)
    folds = [test for test in folds if len(np.unique(labels[~test])) == n_classes < (~test).sum()]
    if not folds:
        return np.zeros(0), labels[:0]
    scores = [
        [member.scores(training.x[test]) for member in _members(training.subset(~test), counts)]
        for test in folds
    ]
    return np.concatenate(scores, axis=1), np.concatenate([labels[test] for test in folds])


def _log_softmax(scores: np.ndarray) -> np.ndarray:
    shifted = scores - scores.max(axis=-1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=-1, keepdims=True))
