"""A small valid version, for testing the store without computing one."""

from datetime import UTC, datetime

import polars as pl

from steam.schemas.manifest import Manifest, ModelRecord


def manifest(key="a", year=2011, name="small"):
    return Manifest(
        year=year,
        created_at=datetime(2024, 1, 2, tzinfo=UTC),
        reason="test",
        study={"name": name},
        inputs={},
        files_key=key,
        content_key=key,
        model=ModelRecord(id="m", kind="fitted", outcome={"a": 0.1}, shift={}, encoding={}),
        method_version=1,
        libraries={},
        seed=0,
        labels=100,
        effective_labels=80.5,
        verdict="stable",
        reasons=("Nothing moved.",),
    )


def tables(value=0.8):
    interval = {"lower": 0.0, "upper": 1.0}
    return {
        "roc": pl.DataFrame({"estimator": "steam", "fpr": 0.1, "tpr": value} | interval),
        "calibration": pl.DataFrame(
            {"percentile": 0.5, "score": 0.4, "observed": value} | interval
        ),
    }
