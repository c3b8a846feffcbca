"""Rerun the paper's simulation study: prints Tables 1 and 2 and Figure 1, and draws the plots."""

import numpy as np
import polars as pl

from benchmarks import paper_plots
from benchmarks.paper_experiments import METRICS, figure_1, table_1, table_2
from benchmarks.published import TABLE_1, TABLE_2
from benchmarks.simulations import (
    COVERED,
    ERROR,
    RMSE,
    RMSE_ERROR,
    parse_options,
    print_table,
    simulate,
)

CELL = ["estimator", "n", "scenario", "metric"]


def table_1_cells(results):
    return (
        results.filter(pl.col("method") != "counted")
        .with_columns(pl.col("n").cast(pl.Int64))
        .group_by("method", *CELL, maintain_order=True)
        .agg(
            bias=100 * ERROR.mean(),
            se=100 * ERROR.std(),
            rmse=100 * RMSE,
            mc_error=100 * RMSE_ERROR,
        )
        .join(TABLE_1, on=CELL, how="left", maintain_order="left")
        .with_columns(ratio=pl.col("rmse") / pl.col("published"))
    )


def labels_worth(results):
    """How many target charts give each estimator's RMSE, by a power law fitted to the reviews."""
    cases = ["shift", "scenario", "metric"]
    errors = results.filter(n=200).group_by(*cases, "method", "estimator", "charts").agg(rmse=RMSE)
    worth = []
    for _, case in errors.group_by(cases):
        reviews, others = case.drop_nulls("charts"), case.filter(pl.col("charts").is_null())
        line = np.polyfit(reviews["rmse"].log(), reviews["charts"].log(), 1)
        worth.append(others.with_columns(charts=np.exp(np.polyval(line, others["rmse"].log()))))
    return pl.concat(worth).sort(*cases, "method", "estimator")


def show_table_1(options):
    cells = table_1_cells(simulate(table_1, 1000, options))
    print_table("Table 1: every cell, x 100", cells, 2)
    ours = cells.filter(estimator="steam")
    summary = ours.group_by("method", maintain_order=True).agg(
        mean_ratio=pl.col("ratio").mean(),
        worst_ratio=pl.col("ratio").max(),
        largest_bias=pl.col("bias").abs().max(),
        relative_mc_error=(pl.col("mc_error") / pl.col("rmse")).mean(),
    )
    print_table("Table 1: STEAM's RMSE over the published one", summary, 3)
    paper_plots.draw_table_1(ours)


def show_table_2(options):
    cells = (
        simulate(table_2, 200, options)
        .group_by("method", "procedure", "metric", maintain_order=True)
        .agg(coverage=100 * COVERED.mean(), ese=100 * ERROR.std(), ase=100 * pl.col("se").mean())
    )
    print_table("Table 2: empirical and average estimated standard errors, x 100", cells)
    both = pl.concat([TABLE_2, cells.select(TABLE_2.columns)])
    wide = both.pivot("metric", index=["method", "procedure"])
    print_table("Table 2: coverage, %", wide.select("method", "procedure", *METRICS))


def show_figure_1(options):
    worth = labels_worth(
        pl.concat([simulate(table_1, 1000, options), simulate(figure_1, 200, options)])
    )
    ranges = worth.group_by("method", "estimator", "shift", maintain_order=True).agg(
        charts=pl.format(
            "{} ({} to {})",
            *(pl.col("charts").quantile(q).round().cast(int) for q in (0.5, 0, 1)),
        )
    )
    wide = ranges.pivot("shift", index=["method", "estimator"])
    print_table("Figure 1: target charts that 200 source labels are worth; median and range", wide)
    paper_plots.draw_figure_1(worth)


PARTS = {"table_1": show_table_1, "table_2": show_table_2, "figure_1": show_figure_1}

if __name__ == "__main__":
    options = parse_options(__doc__, PARTS)
    for name in options.only:
        PARTS[name](options)
