"""Share out a change in performance among the features that shifted."""

from collections.abc import Sequence

import numpy as np

from steam.diagnostics.curves import Bins, Measure, influence
from steam.diagnostics.samples import Floats
from steam.diagnostics.terms import Terms, density_ratio

_STEPS = 3


def attribute(
    measures: Sequence[Measure], scores: Floats, risk: Floats, shift: Terms
) -> dict[Measure, dict[str, float]]:
    """Aumann-Shapley values along the path that tilts the source into the target.

    `shift` is the log-odds of being a source row, so the weights at t are exp(-t * shift), and a
    feature's share of the derivative is minus the covariance of its term with the influence.
    """
    bins = Bins.of(scores, tuple(m.at_threshold for m in measures if m.at_threshold is not None))
    pulls = np.zeros((len(measures), len(scores)))
    nodes, lengths = np.polynomial.legendre.leggauss(_STEPS)
    for node, length in zip((nodes + 1) / 2, lengths / 2, strict=True):
        weights = density_ratio(node * shift.total)
        for index, measure in enumerate(measures):
            as_case, as_control = influence(measure, bins, risk, weights)
            effect = risk * as_case + (1 - risk) * as_control
            pulls[index] -= length * weights * (effect - np.average(effect, weights=weights))
    return {
        measure: {feature: float(pull @ part) / len(part) for feature, part in shift.parts.items()}
        for measure, pull in zip(measures, pulls, strict=True)
    }
