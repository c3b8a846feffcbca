"""What the speed benchmarks share: a row of the table, and the cost of a whole process."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

STEAM_EHR = str(Path(sys.executable).with_name("steam-ehr"))
DATA = Path(os.environ.get("STEAM_EHR_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


@dataclass(frozen=True)
class Row:
    """`met` is None for a figure that has no target, or that could not be measured."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_gib: float


def cost_of(*command, repeats=1, env=None):
    """The fastest of `repeats` runs, with bytecode cached as it is after an ordinary install."""
    environment = {**os.environ, **(env or {})}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    runs = (_run([str(word) for word in command], environment) for _ in range(repeats))
    return min(runs, key=lambda cost: cost.seconds)


def _run(command, environment):
    with tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        process = subprocess.Popen(
            command, env=environment, stdout=subprocess.DEVNULL, stderr=messages
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            messages.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{messages.read()}")
    peak = usage.ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, peak)


def show(rows):
    """Print a Markdown table, a row at a time."""
    print("| Work | Measured | Target | Met |\n|---|---|---|---|", flush=True)
    for row in rows:
        met = {True: "yes", False: "**no**", None: ""}[row.met]
        print(f"| {row.work} | {row.measured} | {row.target} | {met} |", flush=True)
