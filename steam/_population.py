"""The labels as seen from one population: where they rank in it and what they weigh there."""

from dataclasses import dataclass

import numpy as np

from steam._arrays import Floats, batches, expit, logit
from steam._bins import Bins, Placement, Ranks
from steam._labels import Labels
from steam._outcome import OutcomeFits
from steam._sample import Sample, spaced

# Refitted models rank their labels among this many rows, whatever the population's size.
RESAMPLE_ROWS = 4_096


@dataclass(frozen=True)
class Weights:
    """Density ratios at the labels: one row a split, and one row of factors a resample."""

    held_out: Floats
    changes: Floats

    @classmethod
    def equal(cls, n_labels: int) -> "Weights":
        return cls(np.ones((1, n_labels)), np.ones((1, n_labels)))

    def tempered(self, power: float) -> "Weights":
        return Weights(self.held_out**power, self.changes**power)


@dataclass(frozen=True)
class Tally:
    """Sums over the labels in each bin, one row a resample, scaled to the number of labels.

    `expected` sums the outcome model's risk as `cases` sums the outcome.
    """

    totals: Floats
    cases: Floats
    expected: Floats

    @classmethod
    def scaled(cls, totals: Floats, cases: Floats, expected: Floats, n_labels: float) -> "Tally":
        factor = n_labels / totals.sum(axis=1, keepdims=True)
        return cls(totals * factor, np.minimum(cases, totals) * factor, expected * factor)


@dataclass(frozen=True)
class Tallies:
    """`held_out` gives the estimate. The other two differ only in whether the model is refitted."""

    held_out: Tally
    refitted: Tally | None = None
    unchanged: Tally | None = None


class FittedPopulation:
    """A population scored by the outcome model, which was trained on these labels."""

    def __init__(self, bins: Bins, sample: Sample, outcome: OutcomeFits, labels: Labels) -> None:
        self.bins, self._labels = bins, labels
        self.model_risk = bins.mean(bins.values)[None]
        rows, labeled = outcome.design(sample.values), outcome.design(labels.values)
        self._risk = expit(outcome.held_out_log_odds(labeled))
        by_fold = Ranks.among(rows, labeled, outcome.by_fold)
        self._held_out = Placement(bins, by_fold.pick(outcome.held_out))
        self._refits = None
        if len(outcome.by_resample) > 1:
            few = rows[spaced(len(rows), RESAMPLE_ROWS)]
            ranks = Ranks.among(few, labeled, outcome.by_resample)
            first = Ranks(ranks.under[:1], ranks.up_to[:1])
            self._refits = Placement(bins, ranks), Placement(bins, first).by_label(np.ones(1))

    def tally(self, weights: Weights) -> Tallies:
        y, multipliers = self._labels.y, self._labels.multipliers
        share = self._held_out.by_label(weights.held_out)
        risk = self._held_out.by_label(weights.held_out * self._risk)
        held_out = Tally.scaled(
            multipliers @ share, (multipliers * y) @ share, multipliers @ risk, len(y)
        )
        if self._refits is None:
            return Tallies(held_out)
        refits, share = self._refits
        amounts = multipliers * weights.held_out.mean(axis=0)
        moved = amounts * weights.changes
        return Tallies(
            held_out,
            self._in_sample(refits.by_model(moved), refits.by_model(moved * y)),
            self._in_sample(amounts @ share, (amounts * y) @ share),
        )

    def _in_sample(self, totals: Floats, cases: Floats) -> Tally:
        return Tally.scaled(totals, cases, totals * self.model_risk, len(self._labels.y))


class FrozenPopulation:
    """A population with a frozen score, beside which the outcome model predicts the labels."""

    def __init__(
        self,
        bins: Bins,
        sample: Sample,
        outcome: OutcomeFits,
        labels: Labels,
        rng: np.random.Generator,
    ) -> None:
        self.bins, self._labels = bins, labels
        place = Placement(bins, Ranks.in_bins(bins, labels.values[:, -1]))
        self._share = place.by_label(np.ones(1))
        labeled = outcome.design(labels.values)
        moves = (outcome.by_resample - outcome.by_resample[0]) @ labeled.T
        self._risk = np.mean(
            [expit(split + moves) for split in outcome.held_out_log_odds(labeled)], axis=0
        )
        self.model_risk = _mean_risk(bins, sample, outcome, labels, rng)

    def tally(self, weights: Weights) -> Tallies:
        y, share = self._labels.y, self._share
        amounts = self._labels.multipliers * weights.held_out.mean(axis=0) * weights.changes
        sums = amounts @ share, (amounts * y) @ share, (amounts * self._risk) @ share
        return Tallies(Tally.scaled(*sums, len(y)))


def _mean_risk(
    bins: Bins, sample: Sample, outcome: OutcomeFits, labels: Labels, rng: np.random.Generator
) -> Floats:
    """The fold models' mean risk in each bin, then moved as each resample moves it."""
    n_bins, n_rows = len(bins.mass), len(sample.scores)
    index = bins.index(np.concatenate([sample.scores, labels.values[:, -1]]))
    rows = np.concatenate([outcome.design(sample.values), outcome.design(labels.values)])
    # The labels count only in a bin that has no other rows.
    weights = np.where(np.arange(len(index)) < n_rows, 1.0, 1e-9)
    weights /= np.bincount(index, weights, n_bins)[index]
    risk = sum(expit(rows @ fold) for fold in outcome.by_fold) / len(outcome.by_fold)
    mean = np.clip(np.bincount(index, weights * risk, n_bins), 1e-9, 1 - 1e-9)
    variance = np.bincount(index, weights * (risk - mean[index]) ** 2, n_bins)

    few = spaced(n_rows, RESAMPLE_ROWS)
    members = np.eye(n_bins)[index[few]]
    members /= np.maximum(members.sum(axis=0), 1)
    parts = (outcome.by_resample[part] for part in batches(len(outcome.by_resample), 64))
    moved = logit(np.vstack([expit(part @ rows[few].T) @ members for part in parts]))
    # Another sample of the population would give each bin a slightly different mean.
    error = np.sqrt(variance / np.maximum(bins.mass * bins.n_rows, 1)) / (mean * (1 - mean))
    moved[1:] += rng.standard_normal(moved[1:].shape) * np.minimum(error, 1)
    return expit(logit(mean) + moved - moved[0])


Population = FittedPopulation | FrozenPopulation
