"""What an evaluation returns, and how its tables are laid out."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from steam._arrays import Floats
from steam._intervals import Draws, Summary, summarise, summarise_change
from steam._metrics import CALIBRATION_COLUMNS, CALIBRATION_EDGES, ROC_COLUMNS, ROC_GRID, Key
from steam._models import FrozenModel, LogisticModel

# An estimator's draws, or the reason why it has none.
Outcome = Draws | str

_NO_THRESHOLD = "no threshold meets this FPR: the highest score is shared by too many non-cases"
_REASONS = {
    "brier": "the score is not a probability",
    "threshold": _NO_THRESHOLD,
    "ppv": "the rule flags nobody",
    "npv": "the rule flags everybody",
}


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A model's estimated accuracy in one target population.

    Attributes:
        metrics: One row an estimator, metric and rule, with a 95% interval. `reason` says why a
            value is null.
        change: STEAM's target estimate minus its source estimate (`baseline`), with a p-value.
        roc: Each estimator's ROC curve on a fixed grid, with pointwise bands.
        calibration: The mean score and the estimated share of cases in each twentieth of the
            target, from the lowest scores up.
        model: The evaluated model.
        shift_model: The model of P(source) among source and target rows.
        weights: The weight that STEAM gave each labeled row, in the caller's order, with mean 1.
        effective_labels: How many equally weighted target labels the labels are worth (Kish).
    """

    metrics: pl.DataFrame
    change: pl.DataFrame
    roc: pl.DataFrame
    calibration: pl.DataFrame
    model: LogisticModel | FrozenModel
    shift_model: LogisticModel
    weights: Floats
    effective_labels: float

    def __repr__(self) -> str:
        rows = self.metrics.filter(pl.col("estimator") == "steam").drop("estimator")
        return f"Evaluation with {self.effective_labels:.0f} effective labels; STEAM:\n{rows}"


def tables(
    outcomes: dict[str, Outcome], baseline: Draws, keys: list[Key]
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The metrics, change, ROC and calibration tables."""
    missing = np.full(baseline.values.shape[1], np.nan)
    nothing = Summary(missing, missing, missing, missing)
    summaries = {
        name: summarise(outcome, keys) if isinstance(outcome, Draws) else nothing
        for name, outcome in outcomes.items()
    }
    metrics = pl.concat(_rows(name, summaries[name], keys, outcomes[name]) for name in outcomes)
    roc = pl.concat(_roc(name, summary) for name, summary in summaries.items())

    steam = outcomes["steam"]
    difference, p_value = (
        summarise_change(steam, baseline, keys) if isinstance(steam, Draws) else (nothing, missing)
    )
    change = _rows("steam", difference, keys, steam).with_columns(
        p_value=_floats(p_value[: len(keys)]),
        baseline=_floats(summarise(baseline, keys).estimate[: len(keys)]),
    )
    return metrics, change, roc, _calibration(steam, summaries["steam"])


def _rows(estimator: str, summary: Summary, keys: list[Key], outcome: Outcome) -> pl.DataFrame:
    estimate = summary.estimate[: len(keys)]
    refusal = outcome if isinstance(outcome, str) else None
    reasons = [
        (refusal or _REASONS.get(key.metric, "too few labels")) if np.isnan(value) else None
        for key, value in zip(keys, estimate, strict=True)
    ]
    spread = {"se": summary.se, "lower": summary.lower, "upper": summary.upper}
    return pl.DataFrame(
        {
            "estimator": [estimator] * len(keys),
            "metric": [key.metric for key in keys],
            "at_fpr": pl.Series([key.at_fpr for key in keys], dtype=pl.Float64),
            "at_threshold": pl.Series([key.at_threshold for key in keys], dtype=pl.Float64),
            "estimate": _floats(estimate),
            **{
                name: _floats(values[: len(keys)] + 0 * estimate) for name, values in spread.items()
            },
            "reason": pl.Series(reasons, dtype=pl.String),
        }
    )


def _roc(estimator: str, summary: Summary) -> pl.DataFrame:
    band = _band("tpr", summary, ROC_COLUMNS)
    return pl.DataFrame({"estimator": [estimator] * len(ROC_GRID), "fpr": ROC_GRID, **band})


def _calibration(steam: Outcome, summary: Summary) -> pl.DataFrame:
    edges = CALIBRATION_EDGES
    score: Floats = np.full(len(edges) - 1, np.nan)
    if isinstance(steam, Draws):
        bins = steam.bins
        integral = np.append(0, np.cumsum(bins.values * np.diff(bins.below)))
        score = np.diff(np.interp(edges, bins.below, integral)) / np.diff(edges)
        score = np.clip(score, bins.values[0], bins.values[-1])
    return pl.DataFrame(
        {
            "percentile": np.round((edges[:-1] + edges[1:]) / 2, 3),
            "score": _floats(score),
            **_band("observed", summary, CALIBRATION_COLUMNS),
        }
    )


def _band(name: str, summary: Summary, columns: slice) -> dict[str, pl.Series]:
    parts = {name: summary.estimate, "lower": summary.lower, "upper": summary.upper}
    return {column: _floats(values[columns]) for column, values in parts.items()}


def _floats(values: Floats) -> pl.Series:
    return pl.Series(values, dtype=pl.Float64, nan_to_null=True)
