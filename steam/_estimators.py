"""STEAM and its comparators: each turns tallied labels into masses of cases and non-cases."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from steam._arrays import Floats
from steam._bins import Bins, Placement, Ranks
from steam._intervals import Draws
from steam._labels import Labels
from steam._layout import Link
from steam._metrics import Rules, measure
from steam._population import FrozenPopulation, Population, Tallies, Tally
from steam._risk import FOR_FITTED, FOR_FROZEN, KernelCurve, LogisticCurve

Masses = Callable[[Tally], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Estimators:
    """The estimators for one population. `mass` is its share of each bin in each resample."""

    population: Population
    mass: Floats
    link: Link
    rules: Rules
    method: str

    def steam(self, tallies: Tallies) -> Draws:
        curve = self._curve(tallies.held_out)
        is_frozen = isinstance(self.population, FrozenPopulation)
        model_risk = self.population.model_risk if is_frozen else None
        draws = self._draws(tallies, lambda tally: self._project(curve.risk(tally, model_risk)))
        if model_risk is None or isinstance(curve, KernelCurve):
            return draws
        risk = curve.risk_if_calibrated(tallies.held_out, model_risk)
        sharper = measure(draws.bins, *self._project(risk), self.mass[:1], self.rules)
        return replace(draws, estimate=sharper[0])

    def empirical(self, tallies: Tallies) -> Draws:
        return self._draws(tallies, lambda tally: (tally.cases, tally.totals - tally.cases))

    def augmented(self, tallies: Tallies) -> Draws:
        """Alonzo and Pepe: the model's risk over the population, plus the labels' residuals."""

        def augment(tally: Tally) -> tuple[Floats, Floats]:
            residuals = (tally.cases - tally.expected) / tally.totals[0].sum()
            cases = self.mass * self.population.model_risk + residuals
            return cases, self.mass - cases

        return self._draws(tallies, augment)

    def semi_supervised(self, labels: Labels, scores: Floats) -> Draws:
        """Gronsbell and Cai: the risk curve from the population's own labels, projected on it."""
        bins = self.population.bins
        share = Placement(bins, Ranks.in_bins(bins, scores)).by_label(np.ones(1))
        cases = (labels.multipliers * labels.y) @ share
        tally = Tally.scaled(labels.multipliers @ share, cases, cases, len(scores))
        curve = self._curve(tally)
        return self._draws(Tallies(tally), lambda tally: self._project(curve.risk(tally)))

    def _curve(self, tally: Tally) -> KernelCurve | LogisticCurve:
        bins = self.population.bins
        if self.method == "paper":
            return KernelCurve.over(bins, tally.totals[0], tally.totals[0].sum())
        prior = FOR_FROZEN if isinstance(self.population, FrozenPopulation) else FOR_FITTED
        return LogisticCurve.over(bins, bins.mean(self.link(bins.values)), prior)

    def _project(self, risk: Floats) -> tuple[Floats, Floats]:
        mass = self.mass[: len(risk)]
        return mass * risk, mass * (1 - risk)

    def _draws(self, tallies: Tallies, masses: Masses) -> Draws:
        bins = self.population.bins

        def values(tally: Tally) -> Floats:
            return measure(bins, *masses(tally), self.mass, self.rules)

        n_labels = float(tallies.held_out.totals[0].sum())
        held_out = values(tallies.held_out)
        if tallies.refitted is None or tallies.unchanged is None:
            return Draws(held_out, bins, n_labels)
        return Draws(held_out, bins, n_labels, values(tallies.refitted), values(tallies.unchanged))


def labeled_only(
    labels: Labels, scores: Floats, population: Floats, n_rows: int, rules: Rules
) -> Draws:
    """Plain counts among a population's own labels. Each labeled score starts a bin."""
    bins = Bins.of(population, n_rows, scores, np.append(scores, rules.thresholds))
    index, n_bins = bins.index(scores), len(bins.mass)
    values = []
    for first in range(0, len(labels.multipliers), 128):
        part = labels.multipliers[np.r_[0, first : min(first + 128, len(labels.multipliers))]]
        cases, controls = (
            np.array([np.bincount(index, row * outcome, n_bins) for row in part])
            for outcome in (labels.y, 1 - labels.y)
        )
        mass = np.broadcast_to(bins.mass, cases.shape)
        values.append(measure(bins, cases, controls, mass, rules)[1:])
    return Draws(np.vstack(values), bins, len(scores))
