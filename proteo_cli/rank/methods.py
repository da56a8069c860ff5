"""The registry of methods. Each trains a scorer on one fold's training rows."""

from collections.abc import Callable
from functools import partial

import numpy as np

from proteo_cli.rank import biased_svm, direct, ensemble, peptideprophet, percolator, qranker
from proteo_cli.rank.scorer import Scorer
from proteo_cli.rank.training import Training

Method = Callable[[Training, np.random.Generator], Scorer]

# `score` has no entry: the best single predictor is where all of these start.
METHODS: dict[str, Method] = {
    "ensemble": ensemble.fit,
    "peptideprophet": peptideprophet.fit,
    "percolator": percolator.fit,
    "biased-svm": biased_svm.fit,
    "squared": partial(direct.fit, slope=direct.squared_slope, rate=0.2),
    "hinge": partial(direct.fit, slope=direct.hinge_slope, rate=0.5),
    "sigmoid": partial(direct.fit, slope=direct.sigmoid_slope, rate=10.0),
    "qranker": qranker.fit,
}
