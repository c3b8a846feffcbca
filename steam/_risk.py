"""Step 4: the risk curve, P(Y = 1) in each bin of the target's scores."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from steam._arrays import Floats, expit
from steam._bins import Bins

KNOTS = np.linspace(-3, 3, 9)
BUMP_WIDTH = 0.75
BUMP_SD = 0.3
TREND_SD = 5.0
SCORE_SD = 1.0
RANK_SD = 0.3


@dataclass(frozen=True)
class KernelCurve:
    """The paper's curve: a Gaussian-kernel mean over percentiles, with bandwidth sd * n^-0.4."""

    kernel: Floats

    @classmethod
    def over(cls, bins: Bins, labels_per_bin: Floats, n_labels: int) -> "KernelCurve":
        ranks = bins.mid_ranks
        centre = np.average(ranks, weights=labels_per_bin)
        spread = np.sqrt(np.average((ranks - centre) ** 2, weights=labels_per_bin))
        distance = (ranks[:, None] - ranks) / max(spread * n_labels**-0.4, 1e-3)
        # The floor gives a bin that is far from every label the overall mean.
        return cls(np.exp(-np.minimum(distance**2 / 2, 200)))

    def __call__(self, cases: Floats, totals: Floats) -> Floats:
        return (cases @ self.kernel) / (totals @ self.kernel)


@dataclass(frozen=True)
class LogisticCurve:
    """A penalised logistic regression on functions of the score and its percentile."""

    basis: Floats
    precision: Floats

    @classmethod
    def over(cls, bins: Bins, log_odds: Floats) -> "LogisticCurve":
        ranks = bins.mid_ranks
        probit = np.clip(ndtri(ranks), -3.5, 3.5)
        bumps = np.exp(-(((probit[:, None] - KNOTS) / BUMP_WIDTH) ** 2) / 2)
        score = log_odds - bins.mass @ log_odds
        score = np.clip(score / max(np.sqrt(bins.mass @ score**2), 1e-9), -8, 8)
        basis = np.column_stack(
            [np.ones(len(ranks)), probit, score, (ranks - 0.5) * 12**0.5, bumps]
        )
        prior_sd = np.array([30, TREND_SD, SCORE_SD, RANK_SD, *[BUMP_SD] * len(KNOTS)])
        return cls(basis, prior_sd**-2.0)

    def __call__(self, cases: Floats, totals: Floats) -> Floats:
        """One curve a row. The first row's fit is where the others start."""
        start = np.zeros((1, self.basis.shape[1]))
        first = self._fit(cases[:1], totals[:1], start, 1e-8)
        others = self._fit(cases[1:], totals[1:], np.repeat(first, len(cases) - 1, axis=0), 1e-2)
        return expit(np.vstack([first, others]) @ self.basis.T)

    def _fit(self, cases: Floats, totals: Floats, start: Floats, tolerance: float) -> Floats:
        """Newton steps, cut short where they would move the labels' log-odds too far."""
        size = self.basis.shape[1]
        products = (self.basis[:, :, None] * self.basis[:, None, :]).reshape(-1, size * size)
        coefficients, rows = start.copy(), np.arange(len(start))
        for _ in range(60):
            if not len(rows):
                break
            risk = expit(coefficients[rows] @ self.basis.T)
            expected = totals[rows] * risk
            slope = (cases[rows] - expected) @ self.basis - self.precision * coefficients[rows]
            hessian = ((expected * (1 - risk)) @ products).reshape(-1, size, size)
            hessian += np.diag(self.precision)
            step = np.linalg.solve(hessian, slope[:, :, None])[:, :, 0]
            moves = (step @ self.basis.T) ** 2
            reach = np.sqrt(np.sum(moves * totals[rows], axis=1) / totals[rows].sum(axis=1))
            coefficients[rows] += step / np.maximum(reach / 1.5, 1)[:, None]
            rows = rows[np.sum(step * slope, axis=1) > tolerance]
        return coefficients
