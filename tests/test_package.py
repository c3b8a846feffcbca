"""The shape of the package: what the wheel holds, and which layer may import which."""

import ast
import re
import shutil
import sys
import zipfile
from pathlib import Path

import pytest

from tests.servers import environment, run
from tests.studies import stored, write_study

ROOT = Path(__file__).parent.parent
LAYERS = ("steam", "schemas", "tasks", "flows", "deployments", "cli")
MAY_IMPORT = {
    "steam": set(),
    "schemas": set(),
    "tasks": {"steam", "schemas"},
    "flows": {"tasks", "schemas"},
    "deployments": {"flows", "schemas"},
    "cli": set(LAYERS),
}


def imports_of(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    ours = [[*name.split("."), ""] for name in imports_of(layer) if re.match(r"steam\b", name)]
    used = {parts[1] if parts[1] in LAYERS else "steam" for parts in ours}
    assert used <= MAY_IMPORT[layer] | {layer}


def test_the_statistics_import_only_numerical_libraries():
    libraries = {name.split(".")[0] for name in imports_of("steam")} - set(sys.stdlib_module_names)
    assert libraries <= {"steam", "numpy", "scipy", "sklearn", "polars", "threadpoolctl"}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, folder / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    built = run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=folder)
    assert built.returncode == 0, built.stdout + built.stderr
    return next(folder.glob("dist/*.whl"))


@pytest.mark.xdist_group("wheel")
def test_the_wheel_holds_every_file_under_steam_alone(wheel):
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    sources = {
        path.relative_to(ROOT).as_posix()
        for layer in LAYERS
        for path in (ROOT / layer).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert held == {name if name.startswith("steam/") else f"steam/{name}" for name in sources}


@pytest.mark.xdist_group("wheel")
def test_the_wheel_runs_beside_a_user_s_own_tasks_and_flows(wheel, tmp_path):
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python = tmp_path / "env/bin/python"
    # Borrow the dependencies. A plain path entry does not bring the editable install's hook along.
    packages = next(tmp_path.glob("env/lib/python*/site-packages"))
    (packages / "dependencies.pth").write_text(str(Path(pytest.__file__).parent.parent))
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index"]
    installed = run(*pip, "--ignore-installed", wheel)
    assert installed.returncode == 0, installed.stderr

    folder = write_study(tmp_path / "mine").parent
    (folder / "flows").mkdir()
    for name in ("tasks.py", "flows/__init__.py", "schemas.py", "cli.py"):
        (folder / name).write_text("raise SystemExit('the user\\'s own module was imported')")
    env = environment(PYTHONPATH=str(folder))
    where = run(python, "-c", "import steam.flows as f; print(f.__file__)", env=env, cwd=folder)
    assert where.stdout.startswith(str(packages))
    ran = run(tmp_path / "env/bin/steam-ehr", "run", "study.yaml", env=env, cwd=folder)
    assert ran.returncode == 0, ran.stderr
    assert not re.search("Traceback|Flow run|Task run|Warning", ran.stderr)
    assert stored(folder / "results") == ["2011/v0001", "2012/v0001"]
    assert (folder / "results/report.html").exists()
