"""The default method."""

import numpy as np

from proteo_cli.rank import percolator
from proteo_cli.rank.scorer import Scorer
from proteo_cli.rank.training import Training


def first_scorer(training: Training) -> Scorer:
    return training.linear(percolator.self_train(training, (0.05, 0.1), 4))


def fit(training: Training, rng: np.random.Generator) -> Scorer:
    return first_scorer(training)
