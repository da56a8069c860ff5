"""The coefficients and noise that make the peptides likeliest, with the amounts integrated out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from proteo_cli.abundance.arrays import starts_of
from proteo_cli.abundance.censored.families import FAMILIES, Family, logistic, softplus
from proteo_cli.abundance.censored.likelihood import (
    Population,
    Posterior,
    Role,
    Rows,
    posterior,
    terms_at,
)

_NODES = 3
_MOST_STEPS = 60
_NUDGE = 1e-4
_CLOSE_ENOUGH = 0.02  # in log likelihood


class Parameters(NamedTuple):
    """Coefficients of centred peptide vectors, and the rest."""

    efficiency: np.ndarray
    identifiability: np.ndarray
    log_peptides: np.ndarray  # one number: the identifiable peptides of a usual protein
    amounts: np.ndarray  # the mean of the log amounts, and the log of their spread
    family: np.ndarray

    @classmethod
    def unpacked(cls, flat: np.ndarray, width: int) -> "Parameters":
        return cls(*np.split(flat, [width, 2 * width, 2 * width + 1, 2 * width + 3]))

    @property
    def population(self) -> Population:
        return Population(self.amounts[0], np.exp(self.amounts[1]))

    def applied(self, rows: Rows, x: np.ndarray) -> Rows:
        odds = np.where(rows.role >= Role.UNPLACED, self.log_peptides, x @ self.identifiability)
        return replace(rows, log_efficiency=x @ self.efficiency, log_odds=odds)


class Prior(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray


class _Point(NamedTuple):
    flat: np.ndarray
    value: float
    rows: Rows
    posterior: Posterior


@dataclass(frozen=True)
class _Objective:
    rows: Rows
    x: np.ndarray
    quantity: str
    prior: Prior

    def family(self, parameters: np.ndarray) -> Family:
        return FAMILIES[self.quantity](parameters, self.rows.y[self.rows.measured])

    def at(self, flat: np.ndarray, start: np.ndarray | None = None) -> _Point:
        parameters = Parameters.unpacked(flat, self.x.shape[1])
        rows = parameters.applied(self.rows, self.x)
        family = self.family(parameters.family)
        start = rows.first_guess() if start is None else start
        found = posterior(rows, family, parameters.population, start, _NODES)
        away = flat - self.prior.mean
        identified = rows.log_odds[rows.role == Role.UNPLACED].sum()
        identified -= softplus(-rows.log_odds[rows.role == Role.SEEN]).sum()
        value = found.log_evidence.sum() + identified - away @ self.prior.precision @ away / 2
        return _Point(flat, float(value), rows, found)

    def scores(self, point: _Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's expected derivatives: by its efficiency, by its odds, and by the rest."""
        rows, found = point.rows, point.posterior
        weights = [found.weights[:, rows.protein[at]] for at in (rows.measured, rows.censored)]

        def expected(measured: np.ndarray | float, censored: np.ndarray) -> np.ndarray:
            total = np.zeros(len(rows.y))
            total[rows.measured] = (weights[0] * measured).sum(axis=0)
            total[rows.censored] += (weights[1] * censored).sum(axis=0)
            return total

        measured, censored, by_log_factor = found.terms
        by_log = expected(0.0, by_log_factor) + np.isin(rows.role, (Role.SEEN, Role.UNPLACED))
        parameters = Parameters.unpacked(point.flat, self.x.shape[1])
        family = parameters.family
        by_rest = [
            by_log * (rows.role >= Role.UNPLACED),
            *_by_population(point, parameters.population),
        ]
        for nudge in _NUDGE * np.eye(len(family)):
            moved = terms_at(rows, self.family(family + nudge), found.nodes)
            changes = moved.measured.value - measured.value, moved.censored.value - censored.value
            by_rest.append(expected(*changes) / _NUDGE)
        by_odds = by_log * logistic(-rows.log_odds) * (rows.role <= Role.UNSEEN)
        return expected(measured.slope, censored.slope), by_odds, np.column_stack(by_rest)

    def gradient(self, point: _Point) -> np.ndarray:
        by_efficiency, by_odds, by_rest = self.scores(point)
        total = np.concatenate([by_efficiency @ self.x, by_odds @ self.x, by_rest.sum(axis=0)])
        return total - self.prior.precision @ (point.flat - self.prior.mean)

    def information(self, point: _Point) -> np.ndarray:
        """The scores' outer products (Berndt et al. 1974), less what the amounts take up."""
        by_efficiency, by_odds, by_rest = self.scores(point)
        scores = np.hstack([by_efficiency[:, None] * self.x, by_odds[:, None] * self.x, by_rest])
        starts = starts_of(point.rows.protein)
        spread = np.sqrt(np.add.reduceat(by_efficiency**2, starts) + 0.5)
        taken = np.add.reduceat(scores * by_efficiency[:, None], starts) / spread[:, None]
        return scores.T @ scores - taken.T @ taken + self.prior.precision


def _by_population(point: _Point, population: Population) -> np.ndarray:
    """Each protein's derivatives by the mean and the log spread, booked on its first row."""
    z = population.standardised(point.posterior.nodes)
    scores = np.zeros((2, len(point.rows.y)))
    expected = (point.posterior.weights * [z / population.spread, z**2 - 1]).sum(axis=1)
    scores[:, starts_of(point.rows.protein)] = expected
    return scores


def train(rows: Rows, x: np.ndarray, quantity: str, prior: Prior) -> tuple[Parameters, np.ndarray]:
    """The posterior mode by BFGS, and the covariance of the efficiency's coefficients."""
    objective, width = _Objective(rows, x, quantity, prior), x.shape[1]
    point = objective.at(prior.mean)
    gradient = objective.gradient(point)
    for number in range(_MOST_STEPS):
        if number % 8 == 0:
            inverse = np.linalg.inv(objective.information(point))
        direction = inverse @ gradient
        if direction @ gradient < _CLOSE_ENOUGH:
            break
        if (better := _climbed(objective, point, direction)) is None:
            break
        before, gradient = gradient, objective.gradient(better)
        inverse = _updated(inverse, better.flat - point.flat, before - gradient)
        point = better
    covariance = np.linalg.inv(objective.information(point))[:width, :width]
    return Parameters.unpacked(point.flat, width), covariance


def _climbed(objective: _Objective, point: _Point, direction: np.ndarray) -> _Point | None:
    step = direction / max(np.abs(direction).max(), 1)
    for _ in range(6):
        trial = objective.at(point.flat + step, point.posterior.mean)
        if trial.value > point.value:
            return trial
        step = step / 3
    return None


def _updated(inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    if (along := step @ change) <= 0:
        return inverse
    turn = np.eye(len(step)) - np.outer(step, change) / along
    return turn @ inverse @ turn.T + np.outer(step, step) / along
