"""Run a long simulation in resumable pieces, and summarise estimates against their truth."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import polars as pl
from rich.console import Console
from rich.progress import track

from steam._version import METHOD_VERSION

PIECE = 10
KEY = ["metric", "at_fpr", "at_threshold"]
ERROR = pl.col("estimate") - pl.col("truth")
RMSE = (ERROR**2).mean().sqrt()
# The delta method, from the standard error of the mean squared error.
RMSE_ERROR = (ERROR**2).std() / pl.len().sqrt() / (2 * RMSE)
# A refusal counts as a miss.
COVERED = pl.col("truth").is_between("lower", "upper").fill_null(False)


def parse_options(description, experiments):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=list(experiments), default=list(experiments))
    parser.add_argument("--datasets", type=int, help="fewer or more than the documented number")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent / ".work")
    return parser.parse_args()


def simulate(experiment, datasets, options):
    """`experiment(index)` for each data set, in one frame. Finished pieces are not run again."""
    folder = options.folder / f"method-{METHOD_VERSION}" / experiment.__name__
    folder.mkdir(parents=True, exist_ok=True)
    pieces = [
        folder / f"{start}.parquet" for start in range(0, options.datasets or datasets, PIECE)
    ]
    missing = [piece for piece in pieces if not piece.exists()]
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        done = pool.map(_run_piece, [experiment] * len(missing), missing)
        console = Console(stderr=True)
        for _ in track(done, experiment.__name__, len(missing), console=console, transient=True):
            pass
    return pl.read_parquet(pieces)


def repeat(experiment, indices):
    parts = (experiment(index).with_columns(dataset=index) for index in indices)
    return pl.concat(parts, how="diagonal_relaxed")


def _run_piece(experiment, path):
    unfinished = path.with_suffix(".part")
    repeat(experiment, range(int(path.stem), int(path.stem) + PIECE)).write_parquet(unfinished)
    unfinished.replace(path)


def beside_truth(estimates, truth, **case):
    """A `metrics` or `change` table with each row's truth, and columns that name the case."""
    known = pl.Series([truth[key] for key in estimates.select(KEY).rows()], dtype=pl.Float64)
    names = {name: pl.lit(value) for name, value in case.items()}
    return estimates.drop("reason").with_columns(truth=known, **names)


def print_table(title, frame, decimals=1):
    print(f"\n{title}\n")
    with pl.Config(
        tbl_formatting="ASCII_MARKDOWN",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_width_chars=200,
        fmt_str_lengths=60,
        float_precision=decimals,
    ):
        print(frame)
