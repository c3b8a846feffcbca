"""Standard errors and 95% intervals from the perturbation resamples."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from steam._arrays import Floats, expit
from steam._bins import Bins
from steam._metrics import Key

Z = 1.959963984540054


@dataclass(frozen=True)
class Draws:
    """An estimator's values: the estimate in the first row, then one row a resample."""

    values: Floats
    bins: Bins
    n_labels: float
    refitted: Floats | None = None
    unchanged: Floats | None = None
    estimate: Floats | None = None

    @property
    def spread_values(self) -> Floats:
        if self.refitted is None or self.unchanged is None:
            return self.values[1:]
        return (self.values + self.refitted - self.unchanged)[1:]


@dataclass(frozen=True)
class Summary:
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


def summarise(draws: Draws, keys: list[Key]) -> Summary:
    estimate, se = draws.values[0].copy(), _deviation(draws.spread_values)
    is_threshold = np.zeros(len(estimate), dtype=bool)
    is_threshold[: len(keys)] = [key.metric == "threshold" for key in keys]
    estimate[~is_threshold] = np.clip(estimate[~is_threshold], 0, 1)
    share = np.clip(estimate, 1e-9, 1 - 1e-9)
    centre, reach = np.log(share / (1 - share)), np.minimum(Z * se / (share * (1 - share)), 30)
    lower, upper = expit(centre - reach), expit(centre + reach)
    for column in np.flatnonzero(is_threshold):
        if keys[column].at_threshold is not None:
            lower[column] = upper[column] = estimate[column] + 0 * se[column]
        elif not np.isnan(se[column]):
            ends = draws.bins.first_value_from(np.array([lower[column - 1], upper[column - 1]]))
            lower[column], upper[column] = draws.bins.values.take(ends, mode="clip")
    return Summary(estimate, se, np.minimum(lower, estimate), np.maximum(upper, estimate))


def summarise_change(target: Draws, source: Draws, keys: list[Key]) -> tuple[Summary, Floats]:
    """Target minus source, differenced inside each resample; and two-sided p-values."""
    difference = target.values - source.values
    estimate, se = difference[0], _deviation(difference[1:])
    p_value = 2 * ndtr(-np.maximum(np.abs(estimate) - 1e-9, 0) / np.maximum(se, 1e-12))
    limit = np.ones(len(estimate))
    limit[: len(keys)] = [np.inf if key.metric == "threshold" else 1 for key in keys]
    estimate, lower, upper = (
        np.clip(estimate + z * se if z else estimate, -limit, limit) for z in (0, -Z, Z)
    )
    return Summary(estimate, se, lower, upper), p_value


def _deviation(values: Floats) -> Floats:
    """Each column's standard deviation over the resamples in which it is defined."""
    defined = ~np.isnan(values)
    counts = defined.sum(axis=0)
    mean = np.where(defined, values, 0).sum(axis=0) / np.maximum(counts, 1)
    squares = np.sum(np.where(defined, values - mean, 0) ** 2, axis=0)
    return np.sqrt(squares / np.where(counts > 1, counts - 1, np.nan))
