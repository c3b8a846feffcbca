"""Time and memory of building features from coded events, beside a bare polars group-by.

    python -m benchmarks.speed_events [--events N] [--format parquet|csv] [--text-ids]

The events are synthetic: five years, 50 events a patient, a switch from ICD-9-CM to ICD-10-CM
after three years, and 20 features defined in ICD-9-CM or by drug class. The group-by only counts
events per patient and year. Ours also hashes the file, reads a GEM of 70,000 rows, matches the
patterns and joins the counts to each year's patients. Both are timed as whole processes.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import polars as pl

WORK = Path(__file__).parent / ".work" / "events"
YEARS = range(2013, 2018)
SWITCH = 2016
EVENTS_PER_PATIENT = 50
_PART_ROWS = 5_000_000


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_gib: float


@dataclass(frozen=True)
class Comparison:
    events: int
    group_by: Cost
    steam: Cost

    @property
    def ratio(self) -> float:
        return self.steam.seconds / self.group_by.seconds


def measure(
    events: int = 100_000_000, suffix: str = "parquet", text_ids: bool = False, repeats: int = 3
) -> Comparison:
    """Generate the file unless it is there, then take each side's fastest of `repeats` runs."""
    folder = WORK / f"{events}-{suffix}-{'text' if text_ids else 'integer'}-ids"
    if not (folder / "study.json").exists():
        _child("generate", folder)
    runs = [(_child("group_by", folder), _child("steam", folder)) for _ in range(repeats)]
    bare, ours = (min(side, key=lambda cost: cost.seconds) for side in zip(*runs, strict=True))
    return Comparison(events, bare, ours)


def _child(job: str, folder: Path) -> Cost:
    command = [sys.executable, "-m", "benchmarks.speed_events", "--job", job, str(folder)]
    start = time.perf_counter()
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=WORK.parents[2])
    return Cost(time.perf_counter() - start, *json.loads(done.stdout))


def _settings(folder: Path) -> tuple[int, Path, bool]:
    events, suffix, ids, _ = folder.name.split("-")
    return int(events), folder / f"events.{suffix}", ids == "text"


def _patient_id(number: pl.Expr, as_text: bool) -> pl.Expr:
    number = number.cast(pl.Int64) + 10_000_000
    return (pl.format("P{}", number) if as_text else number).alias("patient_id")


def generate(folder: Path) -> None:
    """Write the events in random order, the worst for grouping, with a GEM and the study."""
    import numpy as np

    events, path, text_ids = _settings(folder)
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    old = [f"{number:05d}" for number in rng.choice(100_000, 14_000, replace=False)]
    new = [f"{'ABCDFGHIJK'[n % 10]}{n // 10:04d}" for n in rng.permutation(100_000)[:70_000]]
    gem = (f"{code:<7} {old[index // 5]} 10000\n" for index, code in enumerate(new))
    (folder / "gem.txt").write_text("".join(gem))
    vocabulary = pl.DataFrame(
        {
            "system": ["ICD9CM"] * len(old) + ["ICD10CM"] * len(new) + ["DRUG_CLASS"] * 400,
            "code": [f"{code[:3]}.{code[3:]}" for code in old + new]
            + [f"{number:03d}" for number in range(400)],
        }
    )

    def part(rows: int) -> pl.DataFrame:
        days = np.datetime64(f"{YEARS[0]}-01-01") + rng.integers(0, 365 * len(YEARS), rows)
        rank = rng.random(rows) ** 4  # a few codes make up most events
        switched = days >= np.datetime64(f"{SWITCH}-01-01")
        diagnosis = np.where(switched, len(old) + rank * len(new), rank * len(old))
        drug = len(old) + len(new) + rank * 400
        chosen = np.where(rng.random(rows) < 0.6, diagnosis, drug).astype(np.int64)
        patients = pl.lit(pl.Series(rng.integers(0, events // EVENTS_PER_PATIENT, rows)))
        return vocabulary[chosen].select(
            _patient_id(patients, text_ids), pl.Series("date", days), "system", "code"
        )

    parts = [folder / f"part-{start}.parquet" for start in range(0, events, _PART_ROWS)]
    for number, file in enumerate(parts):
        part(min(_PART_ROWS, events - number * _PART_ROWS)).write_parquet(file)
    getattr(pl.scan_parquet(parts), f"sink_{path.suffix[1:]}")(path)
    for file in parts:
        file.unlink()

    features = {f"dx_{n}": {"ICD9CM": [f"{10 + 5 * n}*"]} for n in range(15)}
    features |= {f"rx_{n}": {"DRUG_CLASS": [f"0{n + 3}?"]} for n in range(5)}
    study = {
        "name": "events",
        "source_year": YEARS[0],
        "id_column": "patient_id",
        "snapshots": "unused_{year}.parquet",
        "labels": "unused.csv",
        "events": {"path": path.name, "crosswalk": "gem.txt", "features": features},
    }
    (folder / "study.json").write_text(json.dumps(study))


def group_by(folder: Path) -> None:
    path = _settings(folder)[1]
    dates = {"date": pl.Date}
    scan = (
        pl.scan_csv(path, schema_overrides=dates)
        if path.suffix == ".csv"
        else pl.scan_parquet(path)
    )
    scan.group_by("patient_id", pl.col("date").dt.year()).len().collect(engine="streaming")


def steam(folder: Path) -> None:
    from steam.tasks.events import attach_events, count_events
    from steam.tasks.study_file import load_study
    from steam.tasks.values import Snapshot

    events, _, text_ids = _settings(folder)
    study = load_study(folder / "study.json")
    patients = pl.select(_patient_id(pl.int_range(events // EVENTS_PER_PATIENT), text_ids))
    counts = count_events(study)
    for year in YEARS:
        snapshot = attach_events(study, counts, Snapshot(year, patients, {}))
        used, read = (getattr(snapshot.inputs["events"], key) for key in ("rows_used", "rows_read"))
        if read != events or used < 0.1 * events / len(YEARS):
            raise SystemExit(f"{year}: only {used:,} of {read:,} events were counted")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000_000)
    parser.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    parser.add_argument("--text-ids", action="store_true")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        job, folder = options.job
        {"generate": generate, "group_by": group_by, "steam": steam}[job](Path(folder))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print([time.process_time(), peak / 2 ** (30 if sys.platform == "darwin" else 20)])
        return
    result = measure(options.events, options.format, options.text_ids, options.repeats)
    print(f"{result.events:,} events, {options.format}, {os.cpu_count()} cores")
    for name in ("group_by", "steam"):
        costs = asdict(getattr(result, name))
        print(f"{name:<9}", *(f"{value:7.2f} {key}" for key, value in costs.items()))
    print(f"time ratio {result.ratio:.2f} (target: at most 2, within 4 GiB)")


if __name__ == "__main__":
    main()
