"""Small seeded versions of the benchmarks, with bounds as wide as their Monte Carlo error."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
import pytest
from scipy.special import expit, logit

import steam
from benchmarks import interval_experiments, paper, paper_experiments, real_data
from benchmarks.designs import DESIGNS, Design, normal_features, paper_design, without_shift
from benchmarks.simulations import COVERED, ERROR, RMSE, repeat
from tests.steam.results import row, small_study


def test_errors_are_near_the_published_ones():
    results = repeat(paper_experiments.table_1, range(8))
    cells = paper.table_1_cells(results).filter(estimator="steam")
    ratios = dict(cells.group_by("method").agg(pl.col("ratio").mean()).rows())
    assert 0.5 < ratios["default"] < ratios["paper"] < 1.4
    assert paper.labels_worth(results).filter(estimator="steam")["charts"].median() > 100


def test_intervals_cover_the_truth():
    small = {name: replace(design, n_rows=1500) for name, design in DESIGNS.items()}
    experiment = partial(interval_experiments.coverage, designs=small, n_resamples=40)
    results = repeat(experiment, range(12))
    shares = results.group_by("table", "estimator").agg(share=COVERED.mean())
    assert shares.filter(pl.col("estimator") != "source")["share"].min() > 0.88
    # Wide intervals would cover too, so the standard errors must also fit the errors.
    ours = results.filter(table="metrics", estimator="steam")
    assert 0.75 < ours.select(RMSE / (pl.col("se") ** 2).mean().sqrt()).item() < 1.25


def test_no_shift_raises_few_alarms():
    experiment = partial(interval_experiments.no_shift, names=["paper"], n_resamples=40)
    p_values = repeat(experiment, range(20))["p_value"]
    assert (p_values < 0.05).mean() < 0.12
    assert 0.38 < p_values.mean() < 0.62


def test_a_strong_shift_shows_in_the_change():
    design = paper_design("strong")
    study = design.draw(np.random.default_rng(0))
    fitted, _ = design.fit(study, n_resamples=100)
    result = design.evaluate(fitted, study)
    change, level = row(result.change, "prevalence"), row(result.metrics, "prevalence")
    assert change["upper"] < 0
    assert change["p_value"] < 0.01
    assert change["se"] < 0.7 * level["se"]
    assert change["baseline"] + change["estimate"] == pytest.approx(level["estimate"])


def curved_risk(x):
    return expit(x[:, 0] + x[:, 2] + 1.5 * x[:, 0] * x[:, 4])


def curved_shift(x):
    return expit(0.8 * x[:, 0] * x[:, 4])


@pytest.mark.parametrize("model", [None, interval_experiments.bad_score])
@pytest.mark.parametrize(
    ("outcome", "shift", "is_unbiased"), [(1, 0, True), (0, 1, True), (0, 0, False)]
)
def test_one_right_model_is_enough(model, outcome, shift, is_unbiased):
    pair = ((0, 4),)
    design = Design(normal_features, curved_risk, curved_shift, 6000, 20_000)
    study = design.draw(np.random.default_rng(0))
    result = steam.evaluate(
        **vars(study),
        model=model,
        outcome_interactions=pair * outcome,
        shift_interactions=pair * shift,
        n_resamples=0,
    )
    truth = design.truth(lambda x: result.model.predict_proba(x)[:, 1])
    error = row(result.metrics, "prevalence")["estimate"] - truth["prevalence", None, None]
    assert abs(error) < 0.03 if is_unbiased else abs(error) > 0.08
    if shift and not outcome:
        assert result.weight_power > 0.97


def test_few_labels_temper_the_weights_and_the_papers_method_does_not():
    study = small_study(design="strong shift")
    powers = [
        steam.evaluate(**vars(study), method=method, n_resamples=0).weight_power
        for method in ("default", "paper")
    ]
    assert 0.6 < powers[0] < 0.9
    assert powers[1] == 1


def test_weights_that_are_only_noise_are_not_used():
    study = without_shift(paper_design()).draw(np.random.default_rng(0))
    result = steam.evaluate(**vars(study), n_resamples=0)
    assert result.weights.std() > 0.01
    assert result.weight_power == 0


@pytest.mark.parametrize(
    "scale",
    [lambda p: p, lambda p: 100 * p, logit, lambda p: np.digitize(p, [0.2, 0.4, 0.6, 0.8])],
    ids=["probability", "0 to 100", "log-odds", "five values"],
)
def test_a_frozen_score_may_be_on_any_scale(scale):
    def score(x):
        return scale(interval_experiments.bad_score(x))

    design = paper_design("strong", n_labels=4000)
    study, threshold = design.draw(np.random.default_rng(1)), float(scale(np.array([0.6]))[0])
    rules = {"fpr": [0.2], "thresholds": [threshold]}
    metrics = steam.evaluate(**vars(study), model=score, n_resamples=0, **rules).metrics
    truth = design.truth(score, **rules)
    for key in [("auc", None, None), *((m, None, threshold) for m in ("tpr", "ppv", "flagged"))]:
        found = row(metrics, key[0], "steam", *key[1:])["estimate"]
        assert found == pytest.approx(truth[key], abs=0.04), key
    is_probability = np.ptp(score(study.target)) <= 1
    assert (row(metrics, "brier")["reason"] is None) == is_probability


def test_the_calibration_curve_shows_an_overconfident_score():
    design = paper_design(n_labels=3000)
    study = design.draw(np.random.default_rng(0))
    result = steam.evaluate(
        **vars(study), model=lambda x: expit(2 * logit(design.risk(x))), n_resamples=50
    )
    curve = result.calibration
    truth = expit(logit(curve["score"].to_numpy()) / 2)
    np.testing.assert_allclose(curve["observed"], truth, atol=0.05)
    assert curve["upper"][-5] < curve["score"][-5]


def test_roc_bands_rise_and_hold_the_true_curve():
    design = paper_design()
    study = design.draw(np.random.default_rng(0))
    rates = (0.05, 0.2, 0.5, 0.8)
    fitted, truth = design.fit(study, fpr=rates, n_resamples=100)
    roc = design.evaluate(fitted, study).roc
    steps = roc.select(pl.col("tpr", "lower", "upper").diff().over("estimator").min())
    assert min(steps.row(0)) >= -1e-12
    for _, rate, _, lower, upper in roc.filter(
        pl.col("fpr").is_in(rates), estimator="steam"
    ).rows():
        assert lower < truth["tpr", rate, None] < upper < lower + 0.35


def test_sampling_probabilities_undo_a_stratified_review():
    results = repeat(partial(interval_experiments.stratified, n_resamples=0), range(8))
    prevalence = results.filter(metric="prevalence", estimator="source")
    bias = dict(prevalence.group_by("probabilities").agg(ERROR.mean()).rows())
    assert bias[False] > 0.1
    ours = results.filter(metric="prevalence", estimator="steam", probabilities=True)
    assert abs(ours.select(ERROR.mean()).item()) < 0.01


def test_a_thin_stratum_without_a_case_does_not_make_intervals_narrow():
    results = repeat(partial(interval_experiments.stratified, n_resamples=40), range(12))
    auc = results.filter(metric="auc", estimator="steam", probabilities=True)
    assert auc["estimate"].max() > 0.94
    assert auc.select(COVERED.sum()).item() >= 11


def test_a_subgroup_is_judged_by_its_own_labels():
    design = paper_design(n_labels=3000)
    study = design.draw(np.random.default_rng(0))
    fitted, overall = design.fit(study, n_resamples=0)
    part = fitted.restrict(study.labeled[:, 0] > 0, study.source[study.source[:, 0] > 0])
    rows = study.target[study.target[:, 0] > 0]
    found = row(part.evaluate(rows).metrics, "prevalence")["estimate"]
    assert found == pytest.approx(design.risk(rows).mean(), abs=0.03)
    assert found > overall["prevalence", None, None] + 0.1


@pytest.mark.usefixtures("shared_data")
def test_real_visits_are_covered():
    experiment = partial(real_data.label_draw, "namcs", models=["logistic"], n_resamples=40)
    ours = repeat(experiment, range(2)).filter(estimator="steam", method="default")
    assert ours.select(COVERED.mean()).item() >= 0.8
    assert ours.filter(metric="auc").select(RMSE).item() < 0.05
