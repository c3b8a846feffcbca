"""Load the study file."""

from pathlib import Path

import yaml

from steam.schemas.study import Study


def load_study(path: str | Path, results: str | None = None) -> Study:
    """Read and check a study file. `results`, relative to the working folder, replaces its own."""
    keys = yaml.safe_load(Path(path).read_text())
    if results is not None:
        keys["results"] = results if "://" in results else str(Path(results).absolute())
    return Study.model_validate(keys, context={"folder": Path(path).absolute().parent})
