"""One simulated data set of each of the paper's experiments."""

from itertools import product

import numpy as np
import polars as pl

import steam
from benchmarks.designs import SCENARIOS, paper_design, performance
from benchmarks.simulations import beside_truth

METRICS = ("cutoff", "auc", "tpr", "ppv", "npv")
METHODS = ("paper", "default")
TARGET_LABELS = 100
TARGET_SIZES = (50, 100, 200, 400)
FPR = (0.05,)


def table_1(index):
    return pl.concat(_three_scenarios("moderate", n_labels, index) for n_labels in (200, 400))


def figure_1(index):
    """Table 1 has the moderate shift already."""
    return pl.concat(_three_scenarios(shift, 200, index) for shift in ("weak", "strong"))


def table_2(index):
    design = paper_design()
    study = design.draw(np.random.default_rng([2, index]))
    fitted, truth = design.fit(study, seed=index)
    results = []
    for method, perturbation in product(METHODS, ("exact", "approximate")):
        result = design.evaluate(fitted, study, fpr=FPR, method=method, perturbation=perturbation)
        results.append(beside_truth(result.metrics, truth, method=method, procedure=perturbation))
    return pl.concat(results).filter(pl.col("metric").is_in(METRICS), estimator="steam")


def _three_scenarios(shift, n_labels, index):
    rng = np.random.default_rng([1, n_labels, index])
    base = paper_design(shift, n_labels=n_labels)
    study = base.draw(rng)
    reviewed = study.target[: max(TARGET_SIZES)]
    y = base.label(rng, reviewed)
    validation = steam.TargetLabels(reviewed[:TARGET_LABELS], y[:TARGET_LABELS])
    fits, results = {}, []
    for scenario in SCENARIOS:
        design = paper_design(shift, scenario, n_labels)
        if design.outcome_interactions not in fits:
            fits[design.outcome_interactions] = design.fit(study, n_resamples=0, seed=index)
        fitted, truth = fits[design.outcome_interactions]
        case = {"shift": shift, "scenario": scenario, "n": n_labels}
        for method in METHODS:
            given = validation if method == "paper" else None
            result = design.evaluate(fitted, study, fpr=FPR, method=method, target_labels=given)
            results.append(beside_truth(result.metrics, truth, method=method, **case))
        scores = fitted.model.predict_proba(reviewed)[:, 1]
        results += [
            beside_truth(_counted(scores[:size], y[:size]), truth, method="counted", **case)
            for size in TARGET_SIZES
        ]
    return pl.concat(results, how="diagonal_relaxed").filter(pl.col("metric").is_in(METRICS))


def _counted(scores, y):
    """What a review of so many target charts would find."""
    rows = [(*key, value) for key, value in performance(scores, y, FPR).items()]
    columns = ["metric", "at_fpr", "at_threshold", "estimate"]
    counted = pl.DataFrame(rows, columns, orient="row").fill_nan(None)
    return counted.with_columns(estimator=pl.lit("review"), charts=len(y), reason=None)
