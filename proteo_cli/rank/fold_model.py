"""Training one fold's model, from that fold's training rows alone."""

from dataclasses import dataclass

import numpy as np

from proteo_cli.chemistry.masses import STANDARD_RESIDUES
from proteo_cli.rank.ensemble import first_scorer
from proteo_cli.rank.evidence import Evidence
from proteo_cli.rank.matches import Matches
from proteo_cli.rank.methods import METHODS
from proteo_cli.rank.params import RankParams
from proteo_cli.rank.scorer import Scaler, Scorer
from proteo_cli.rank.single import best_direction, single_predictor
from proteo_cli.rank.training import Training

MIN_POSITIVES = 20
MIN_DECOYS = 10


@dataclass(frozen=True)
class FoldModel:
    """`scorer` gives the score. With `first`, it also takes the predictors learned from the run.

    `direction` is set where the scorer is just one predictor: its index and sign.
    """

    scorer: Scorer
    first: Scorer | None = None
    amino_acid_counts: bool = False
    direction: tuple[int, float] | None = None


@dataclass(frozen=True)
class FittedFold:
    """A fold's model, with the learned predictors fitted to the runs at hand."""

    model: FoldModel
    evidence: Evidence | None = None

    def score(self, matches: Matches) -> np.ndarray:
        extended = _extended(matches, self.evidence, self.model.amino_acid_counts)
        return self.model.scorer.score(extended.predictors)


def _extended(matches: Matches, evidence: Evidence | None, amino_acid_counts: bool) -> Matches:
    if evidence is not None:
        matches = evidence.extend(matches)
    if amino_acid_counts:
        names = (f"count_{residue}" for residue in STANDARD_RESIDUES)
        matches = matches.with_predictors(
            dict(zip(names, matches.descriptors.residues.T, strict=True))
        )
    return matches


def train_fold(matches: Matches, params: RankParams, rng: np.random.Generator) -> FittedFold:
    """Train the method, or keep the best single predictor where it cannot be beaten."""
    scaler, direction = Scaler.fit(matches.predictors), best_direction(matches, params.score)
    single = single_predictor(scaler, *direction)
    start = single.score(matches.predictors)
    training = Training(matches, scaler, start, params)
    fallback = FittedFold(FoldModel(_on_common_scale(single, matches, start), direction=direction))
    if params.method == "score" or not _can_learn(training):
        return fallback
    first = first_scorer(training) if params.learns_predictors else None
    evidence = None if first is None else Evidence.fit(training, first)
    extended = _extended(matches, evidence, params.amino_acid_counts)
    if extended is not matches:
        begin = start if first is None else first.score(matches.predictors)
        training = Training(extended, Scaler.fit(extended.predictors), begin, params)
    scorer = METHODS[params.method](training, rng)
    scores = scorer.score(extended.predictors)
    if matches.quality(scores) < matches.quality(start):
        return fallback
    scorer = _on_common_scale(scorer, matches, scores)
    return FittedFold(FoldModel(scorer, first, params.amino_acid_counts), evidence)


def refit_evidence(model: FoldModel, matches: Matches, params: RankParams) -> FittedFold:
    """Ready a saved model for other runs, whose gradients and mass drifts are their own."""
    if model.first is None:
        return FittedFold(model)
    training = Training(matches, model.first.scaler, np.zeros(len(matches)), params)
    return FittedFold(model, Evidence.fit(training, model.first))


def _can_learn(training: Training) -> bool:
    enough_decoys = training.matches.is_decoy.sum() >= MIN_DECOYS
    return enough_decoys and len(training.positives(training.start)) >= MIN_POSITIVES


def _on_common_scale(scorer: Scorer, matches: Matches, scores: np.ndarray) -> Scorer:
    """Make the score the log of the odds that a spectrum's winner is correct.

    A winner is correct with probability p = 1 / (1 + exp(-score)), and otherwise a decoy half the
    time. Gain and offset are fitted to that by EM, on training rows, so that the folds can be
    merged without a look at held-out labels.
    """
    if scorer.link is not None:
        return scorer
    winners = matches.winners(scores)
    values, is_target = scores[winners], ~matches.is_decoy[winners]
    centre, spread = float(np.median(values)), max(float(values.std()), 1e-9)
    x = np.column_stack([(values - centre) / spread, np.ones(len(values))])
    prior = weights = np.array([2.0, 0.0])
    for _ in range(30):
        p = (1 + np.tanh(x @ weights / 2)) / 2
        slope = x.T @ (is_target * 2 * p / (1 + p) - p) - 0.05 * (weights - prior)
        information = (x.T * (p * p * (1 - p) / (1 + p))) @ x + 0.05 * np.eye(2)
        step = np.linalg.solve(information, slope)
        weights = weights + step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-3:
            break
    gain = max(float(weights[0]), 0.1) / spread
    return scorer.rescaled(gain, float(weights[1]) - gain * centre)
