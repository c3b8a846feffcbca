"""Step 1: the outcome model, with its refits for every fold and resample."""

from dataclasses import dataclass, replace

import numpy as np

from steam._arrays import Booleans, Floats, Integers
from steam._labels import Labels
from steam._lasso import AdaptiveLasso, Standardised
from steam._layout import Layout, Term
from steam._models import LogisticModel

FOLDS = 10
SPLITS = 3
# A resample only has to be accurate next to the spread among resamples.
RESAMPLE_TOLERANCE = 5e-3


@dataclass(frozen=True)
class OutcomeFits:
    """Coefficients, intercept first, over the terms that any of the fits uses.

    `held_out[s, i]` is the row of `by_fold` that was fitted without label i in split s.
    The first row of `by_resample` is the model itself.
    """

    model: LogisticModel
    terms: tuple[Term, ...]
    by_fold: Floats
    held_out: Integers
    by_resample: Floats

    def design(self, values: Floats) -> Floats:
        design = self.model._layout.expand(values, ((), *self.terms))
        return np.asarray(design)

    def held_out_log_odds(self, design: Floats) -> Floats:
        """One row a split, one column a label."""
        return np.take_along_axis(self.by_fold @ design.T, self.held_out, axis=0)

    def subset(self, keep: Booleans) -> "OutcomeFits":
        return replace(self, held_out=self.held_out[:, keep])


def fit_outcome(
    layout: Layout, terms: tuple[Term, ...], labels: Labels, rng: np.random.Generator
) -> OutcomeFits:
    design = Standardised.of(layout.expand(labels.values, terms))
    # A frozen score is never dropped: the features only have to explain what it misses.
    penalised = np.array([0.0, *(term != (len(layout.features),) for term in terms)])
    lasso = AdaptiveLasso.fit(design.matrix, labels.y, labels.sampling_weights, penalised)

    held_out = _deal_folds(labels.y, rng)
    in_training = np.ones((SPLITS * FOLDS, len(labels.y)))
    np.put_along_axis(in_training, held_out, 0.0, axis=0)
    # Rescaled to the full sample's weight, so that the penalty is as strong in a fold.
    by_fold = lasso.refit(in_training * labels.sampling_weights * FOLDS / (FOLDS - 1))
    refits = lasso.refit(labels.multipliers[1:], RESAMPLE_TOLERANCE)

    by_fold, by_resample = design.restore(by_fold), design.restore(refits)
    fitted = design.restore(lasso.coefficients)
    by_resample = np.vstack([fitted, by_resample])
    used = np.flatnonzero(by_fold[:, 1:].any(axis=0) | by_resample[:, 1:].any(axis=0))
    columns = np.append(0, used + 1)
    return OutcomeFits(
        model=LogisticModel(layout, terms, fitted),
        terms=tuple(terms[index] for index in used),
        by_fold=by_fold[:, columns],
        held_out=held_out,
        by_resample=by_resample[:, columns],
    )


def _deal_folds(y: Floats, rng: np.random.Generator) -> Integers:
    """Deal each class out in turn, so that every fold has its share of the cases."""
    held_out = np.empty((SPLITS, len(y)), dtype=int)
    for split in range(SPLITS):
        order = np.lexsort((rng.random(len(y)), y))
        held_out[split, order] = split * FOLDS + np.arange(len(y)) % FOLDS
    return held_out
