"""Studies on real visits whose every label is known, with a model frozen before they begin."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.timing import DATA

# The rarer outcome needs more labels to hold as many cases.
LABELS = {"namcs": 300, "nhamcs-ed": 3000}
MODELS = {
    "logistic": lambda: make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000)),
    "boosted": lambda: HistGradientBoostingClassifier(max_depth=3, early_stopping=False),
}


@dataclass(frozen=True)
class Year:
    """`rows` holds the features and then the frozen model's score."""

    rows: np.ndarray
    y: np.ndarray


@cache
def read_years(survey):
    """Counts get log1p, and a missing value the first year's median."""
    truth = pl.read_parquet(DATA / survey / "truth.parquet")
    years, medians = {}, None
    for year in truth["year"].unique().sort():
        visits = pl.read_parquet(DATA / survey / f"snapshot_{year}.parquet")
        visits = visits.join(truth, on="visit_id").sort("visit_id")
        rows = visits.drop("visit_id", "year", "label").cast(pl.Float64)
        rows = rows.with_columns(pl.col("^(n|dx|rx|rfv)_.*$").log1p()).to_numpy()
        medians = np.nanmedian(rows, axis=0) if medians is None else medians
        years[year] = Year(np.where(np.isnan(rows), medians, rows), visits["label"].to_numpy())
    return years


@cache
def scored_years(survey, model, split):
    """The source, then the later years. The model learns from a part of the first year that is
    then set aside: 40% of its visits, chosen by `split`."""
    first, *later = read_years(survey).values()
    trains = np.random.default_rng([split, 7]).random(len(first.y)) < 0.4
    fitted = MODELS[model]().fit(first.rows[trains], first.y[trains])
    return [
        Year(np.column_stack([year.rows, fitted.predict_proba(year.rows)[:, 1]]), year.y)
        for year in (Year(first.rows[~trains], first.y[~trains]), *later)
    ]


def draw_labels(source, count, rng):
    """A random sample of visits, drawn again until STEAM's minimum of 10 cases is met."""
    while source.y[chosen := rng.choice(len(source.y), count)].sum() < 10:
        pass
    return Year(source.rows[chosen], source.y[chosen])
