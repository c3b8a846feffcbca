"""Simulated studies whose truth is known, shared by the statistical benchmarks and the tests."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import expit

import steam

TRUTH_ROWS = 200_000
OUTCOME_INTERACTIONS = ((0, 1), (1, 2), (2, 3))
SHIFT_INTERACTIONS = ((0, 1),)


@dataclass(frozen=True)
class Study:
    labeled: np.ndarray
    y: np.ndarray
    source: np.ndarray
    target: np.ndarray


@dataclass(frozen=True)
class Design:
    """Rows come from `features`; each is a source row with the chance `source_chance`."""

    features: Callable[[np.random.Generator, int], np.ndarray]
    risk: Callable[[np.ndarray], np.ndarray]
    source_chance: Callable[[np.ndarray], np.ndarray]
    n_labels: int
    n_rows: int = 10_000
    outcome_interactions: tuple = ()
    shift_interactions: tuple = ()

    def rows(self, rng, count, in_source):
        found = []
        while sum(map(len, found)) < count:
            x = self.features(rng, int(2.2 * count) + 50)
            found.append(x[(rng.random(len(x)) < self.source_chance(x)) == in_source])
        return np.concatenate(found)[:count]

    def label(self, rng, x):
        return (rng.random(len(x)) < self.risk(x)).astype(int)

    def draw(self, rng):
        labeled = self.rows(rng, self.n_labels, True)
        source, target = (self.rows(rng, self.n_rows, side) for side in (True, False))
        return Study(labeled, self.label(rng, labeled), source, target)

    def fit(self, study, fpr=(0.05,), thresholds=(), **options):
        """The fitted source, and its model's true performance in the target."""
        fitted = steam.fit_source(
            *(study.labeled, study.y, study.source),
            outcome_interactions=self.outcome_interactions,
            **options,
        )
        return fitted, self.truth(lambda x: fitted.model.predict_proba(x)[:, 1], fpr, thresholds)

    def evaluate(self, fitted, study, **options):
        return fitted.evaluate(study.target, shift_interactions=self.shift_interactions, **options)

    def truth(self, score, fpr=(0.05,), thresholds=(), in_source=False):
        """The performance of `score`, a function of the rows, in a very large population."""
        population = Design(self.features, self.risk, self.source_chance, n_labels=0)
        x, risk = _population(population, in_source)
        return performance(score(x), risk, fpr, thresholds)


@cache
def _population(design, in_source):
    x = np.asfortranarray(design.rows(np.random.default_rng(2**31), TRUTH_ROWS, in_source))
    return x, design.risk(x)


def performance(scores, risk, fpr=(), thresholds=()):
    """Every metric from its definition, keyed by (metric, at_fpr, at_threshold).

    `risk` is each row's label or true probability. Shares no code with the library.
    """
    values, index = np.unique(np.asarray(scores, float), return_inverse=True)
    cases, controls = (np.bincount(index, part) / len(scores) for part in (risk, 1 - risk))
    prevalence = cases.sum()
    pairs = cases @ (np.cumsum(controls) - controls / 2)
    result = {
        ("auc", None, None): pairs / (prevalence * (1 - prevalence)),
        ("prevalence", None, None): prevalence,
        ("brier", None, None): cases @ (1 - values) ** 2 + controls @ values**2,
    }
    rates = np.cumsum(controls[::-1])[::-1] / (1 - prevalence)
    rules = {(u, None): values[rates <= u + 1e-12].min(initial=np.inf) for u in fpr}
    for rule, threshold in (rules | {(None, t): t for t in thresholds}).items():
        hits, false_alarms = cases[values >= threshold].sum(), controls[values >= threshold].sum()
        flagged = hits + false_alarms
        metrics = {
            "cutoff": 1 - flagged,
            "threshold": threshold,
            "tpr": hits / prevalence,
            "fpr": false_alarms / (1 - prevalence),
            "ppv": hits / flagged if flagged else np.nan,
            "npv": (1 - prevalence - false_alarms) / (1 - flagged)
            if flagged < 1 - 1e-9
            else np.nan,
            "f1": 2 * hits / (flagged + prevalence),
            "flagged": flagged,
        }
        result |= {(metric, *rule): value for metric, value in metrics.items()}
    return result


def normal_features(rng, count):
    """Ten standard normal columns with correlation 0.2."""
    return 0.8**0.5 * rng.standard_normal((count, 10)) + 0.2**0.5 * rng.standard_normal((count, 1))


def paper_log_odds(x):
    a, b, c, d = x[:, :4].T
    return -0.25 + 0.8 * (a + b) + 0.4 * (c + d) + 0.2 * a * b - 0.1 * b * c + 0.2 * c * d


def paper_risk(x):
    return expit(paper_log_odds(x))


def rare_risk(x):
    return expit(1.25 * paper_log_odds(x) - 4.0)


@cache
def paper_shift(strength):
    def source_chance(x):
        a, b, e, f = x[:, [0, 1, 4, 5]].T
        return expit(strength * (a + 0.5 * b - e - 0.5 * f + 0.5 * a * b))

    return source_chance


STRENGTHS = {"none": 0.0, "weak": 0.1, "moderate": 0.2, "strong": 0.6}
SCENARIOS = ("both_correct", "shift_misspecified", "outcome_misspecified")


def paper_design(shift="moderate", scenario="both_correct", n_labels=200):
    """Section 4 of the paper. A misspecified model is fitted without its interactions."""
    return Design(
        normal_features,
        paper_risk,
        paper_shift(STRENGTHS[shift]),
        n_labels,
        outcome_interactions=() if scenario == "outcome_misspecified" else OUTCOME_INTERACTIONS,
        shift_interactions=() if scenario == "shift_misspecified" else SHIFT_INTERACTIONS,
    )


def count_features(rng, count):
    """log1p of twelve counts, mostly zeros, driven by a hidden illness and by use of care."""
    ill = rng.random((count, 1)) < 0.25
    use = rng.gamma(2.0, 0.5, (count, 1))
    background = np.array([0.15, 0.1, 0.1, 0.2, 0.05, 0.3, 0.1, 0.2, 0.05, 0.1, 0.4, 1.0])
    with_illness = np.array([4.0, 1.5, 0.8, 0.6, 0.3, 0.2, 0, 0, 0, 0, 0, 0])
    return np.log1p(rng.poisson(use * (background + ill * with_illness)))


def count_risk(x):
    return expit(-3.4 + x[:, :4] @ [2.4, 1.4, 0.9, 0.5] - 0.7 * x[:, 11])


def count_shift(x):
    return expit(0.35 + x[:, [0, 1, 5, 10, 11]] @ [0.35, -0.3, -0.4, -0.3, -0.45])


def look_alike_features(rng, count):
    """Twelve counts from three hidden groups: other patients, look-alikes and true cases."""
    group = rng.choice(3, count, p=[0.45, 0.3, 0.25])
    others = [0.5, 0.6, 0.05, 0.02, 0.05, 14, 0.6, 0.3, 0.1, 0.05, 1.5, 0.4]
    alike = [4.0, 5.0, 1.0, 0.15, 1.0, 22, 2.0, 1.5, 2.0, 1.2, 2.5, 1.6]
    cases = [14.0, 18.0, 3.5, 0.7, 0.1, 26, 3.0, 2.5, 6.0, 2.5, 2.8, 2.4]
    means = np.array([others, alike, cases])[group]
    return np.log1p(rng.poisson(means * rng.gamma(2.0, 0.5, means.shape)))


def look_alike_risk(x):
    return expit(-3.4 + x[:, :6] @ [1.5, 1.0, 0.6, 0.8, -0.5, -0.6])


def look_alike_shift(x):
    """The target has more of the patients in the middle, which no linear shift model can say."""
    return expit(0.8 - 1.8 * np.exp(-((x[:, :3].sum(axis=1) - 3.7) ** 2) / 3))


DESIGNS = {
    "paper": paper_design(),
    "strong shift": paper_design("strong"),
    "tied counts": Design(count_features, count_risk, count_shift, 267),
    "5% prevalence": replace(paper_design(n_labels=600), risk=rare_risk),
    "look-alikes": Design(look_alike_features, look_alike_risk, look_alike_shift, 267),
}


def without_shift(design):
    return replace(design, source_chance=paper_shift(0.0))
