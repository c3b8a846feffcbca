"""The verdicts of unaltered real years, beside the truth from every visit's label.

    python -m benchmarks.faults_real_years [--draws 5] [--seed 1]

Each draw labels a fresh random sample of the first year, and 150 visits of each later one.
"""

import argparse
import sys
from collections import Counter

import numpy as np
import polars as pl

from benchmarks.fault_studies import EMERGENCY_FEATURES, NAMCS_FEATURES, real_years
from benchmarks.faults import Monitor, is_wrong, public_data, show, true_changes

SURVEYS = {"namcs": (NAMCS_FEATURES, 400), "nhamcs-ed": (EMERGENCY_FEATURES, 3000)}


def one_draw(years, features, labels, rng):
    (_, source), *later = years.items()
    rows = np.sort(rng.choice(source.height, labels, replace=False))
    monitor = Monitor.of(source, rows, features=features, n_resamples=200)
    for year, frame in later:
        diagnosis = monitor.diagnose(frame, np.sort(rng.choice(frame.height, 150, replace=False)))
        criteria, truth = diagnosis.tables["criteria"], true_changes(monitor, source, frame)
        for message in diagnosis.tables["findings"]["message"]:
            print(f"{year}: {message}", file=sys.stderr)
        yield {
            "year": year,
            "verdict": diagnosis.verdict,
            "wrong": is_wrong(diagnosis.verdict, monitor, source, frame),
            "auc change": criteria.filter(metric="auc")["change"][0],
            "true auc change": truth["auc", None, None],
            "tpr change": criteria.filter(metric="tpr", at_fpr=0.05)["change"][0],
            "true tpr change": truth["tpr", 0.05, None],
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    data = public_data() or sys.exit(1)
    for name, (features, labels) in SURVEYS.items():
        years, rng = real_years(data / name), np.random.default_rng(args.seed)
        rows = [row for _ in range(args.draws) for row in one_draw(years, features, labels, rng)]
        table = (
            pl.DataFrame(rows)
            .group_by("year", maintain_order=True)
            .agg("verdict", pl.sum("wrong"), pl.col("^.*change$").mean().round(3))
        )
        tallies = [
            ", ".join(f"{count} {verdict}" for verdict, count in Counter(each).most_common())
            for each in table["verdict"].to_list()
        ]
        print(f"{name}, {labels:,} labels, means of {args.draws} draws")
        show(table.with_columns(verdict=pl.Series(tallies)))


if __name__ == "__main__":
    main()
