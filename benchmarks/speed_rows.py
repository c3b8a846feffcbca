"""Time and memory of `run --no-prefect` on snapshots of 10 million rows, and of a tenth of that.

    python -m benchmarks.speed_rows [--rows N] [--format parquet|csv] [--text-ids]

The source year and the one target year both have that many synthetic patients, in random order,
with 20 features: 12 counts, 3 measurements with gaps, 4 yes/no answers and a category. There are
400 labels and 1,000 resamples. Each size is timed as a whole process, report included.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.timing import STEAM_EHR, Row, cost_of, show

SOURCE, TARGET = 2015, 2016
LABELS = 400
FEATURES = {
    "count": [f"count_{n}" for n in range(12)],
    "numeric": [f"measure_{n}" for n in range(3)],
    "binary": [f"answer_{n}" for n in range(4)],
    "categorical": ["site"],
}
SITES = pl.Series(["north", "east", "south", "west", "central"])


def measure(rows=10_000_000, suffix="parquet", text_ids=False) -> list[Row]:
    small, large = (cost_of_run(size, suffix, text_ids) for size in (rows // 10, rows))
    work, ratio = f"Snapshots of {rows:,} rows and 20 features", large.seconds / small.seconds
    time = f"{large.seconds:.1f} s, {ratio:.1f} times the {small.seconds:.1f} s of {rows // 10:,}"
    memory = f"{large.peak_gib:.2f} GiB ({small.peak_gib:.2f} GiB for {rows // 10:,})"
    return [
        Row(f"{work}: time", time, "At most 10 times", ratio <= 10),
        Row(f"{work}: memory", memory, "At most 3 GiB", large.peak_gib <= 3),
    ]


def cost_of_run(rows, suffix, text_ids):
    with tempfile.TemporaryDirectory() as folder:
        options = ["--rows", rows, "--format", suffix, *["--text-ids"] * text_ids]
        cost_of(sys.executable, "-m", "benchmarks.speed_rows", *options, "--write", folder)
        return cost_of(STEAM_EHR, "run", Path(folder, "study.json"), "--no-prefect")


def patients(year, rows, text_ids):
    rng = np.random.default_rng(year)

    def noise():
        return rng.random(rows, np.float32)

    illness = rng.standard_normal(rows, np.float32) + 0.1 * (year - SOURCE)
    ids = pl.Series(rng.permutation(rows) + 10_000_000)
    columns = {"patient_id": "P" + ids.cast(pl.String) if text_ids else ids}
    for rank, name in enumerate(FEATURES["count"], start=1):
        columns[name] = (-np.log1p(-noise()) * np.exp(illness / rank)).astype(np.int64)
    for name in FEATURES["numeric"]:
        values = (50 + 3 * illness + 40 * noise()).astype(float).round(1)
        columns[name] = pl.Series(np.where(noise() < 0.05, np.nan, values), nan_to_null=True)
    for name in FEATURES["binary"]:
        columns[name] = (noise() < 0.3 + 0.05 * illness).astype(np.int64)
    columns["site"] = SITES.gather(rng.integers(0, len(SITES), rows))
    return pl.DataFrame(columns)


def write_study(folder, rows, suffix, text_ids):
    for year in (SOURCE, TARGET):
        frame = patients(year, rows, text_ids)
        getattr(frame, f"write_{suffix}")(folder / f"snapshot_{year}.{suffix}")
        if year == SOURCE:
            log_odds = 2 * pl.col("count_0").log1p() + pl.col("count_1").log1p() - 3
            chance = pl.Series(np.random.default_rng(0).logistic(size=LABELS))
            labels = frame.head(LABELS).select("patient_id", year=year, label=log_odds > chance)
            labels.write_csv(folder / "labels.csv")
        del frame
    study = {
        "name": "rows",
        "source_year": SOURCE,
        "id_column": "patient_id",
        "snapshots": f"snapshot_{{year}}.{suffix}",
        "labels": "labels.csv",
        "features": FEATURES,
    }
    (folder / "study.json").write_text(json.dumps(study))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    parser.add_argument("--text-ids", action="store_true")
    parser.add_argument("--write", type=Path, help="only write the study, into this folder")
    options = parser.parse_args()
    if options.write:
        write_study(options.write, options.rows, options.format, options.text_ids)
    else:
        show(measure(options.rows, options.format, options.text_ids))


if __name__ == "__main__":
    main()
