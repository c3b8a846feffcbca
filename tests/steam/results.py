"""Small simulated studies, and ways to read an evaluation."""

from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks.designs import DESIGNS


def small_study(seed=0, design="paper", **changes):
    small = replace(DESIGNS[design], **{"n_rows": 1500, **changes})
    return small.draw(np.random.default_rng(seed))


def tables_of(result):
    return {name: getattr(result, name) for name in ("metrics", "change", "roc", "calibration")}


def row(table, metric, estimator="steam", at_fpr=None, at_threshold=None):
    rule = pl.col("at_fpr").eq_missing(at_fpr), pl.col("at_threshold").eq_missing(at_threshold)
    [found] = table.filter(*rule, metric=metric, estimator=estimator).to_dicts()
    return found
