"""The floors that pyproject.toml sets for import-linter, and the rules on imports that it cannot express."""

import graphlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

import rwf.plugin

PACKAGES = {"rwf": "rwf", "rwf_kernels": "kernels/rwf_kernels", "rwf_builtin": "plugins/rwf_builtin"}


@pytest.fixture(scope="module")
def imports():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}


def lint_imports(folder):
    command = [shutil.which("lint-imports", path=Path(sys.executable).parent), "--no-cache"]
    environment = os.environ | {"COLUMNS": "200", "PYTHONUTF8": "1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, encoding="utf-8")


def test_the_floors_hold_until_a_function_imports_upward(project_dir, tmp_path):
    shutil.copy(project_dir / "pyproject.toml", tmp_path)
    for name, folder in PACKAGES.items():
        shutil.copytree(project_dir / folder, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    done = lint_imports(tmp_path)
    assert done.returncode == 0, done.stdout
    with (tmp_path / "rwf/data/table.py").open("a") as file:
        file.write("\n\ndef upward():\n    from rwf.store import schema\n")
    done = lint_imports(tmp_path)
    assert done.returncode == 1
    assert "rwf.data.table -> rwf.store.schema" in done.stdout


def test_no_circle_among_files(imports):
    """import-linter does not see one that runs through a folder's `__init__.py`."""
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 100


def test_a_family_of_engines_sees_only_the_front_of_another(imports, project_dir):
    fronts = [path for path in project_dir.glob("rwf/engines/*/__init__.py") if "ENGINES" in path.read_text("utf-8")]
    families = [f"rwf.engines.{path.parent.name}." for path in fronts]
    assert len(families) >= 5
    pairs = [(module, other) for module in imports for other in imports[module]]
    outside = [
        (module, other)
        for family in families
        for module, other in pairs
        if other.startswith(family) and f"{module}.".startswith(tuple(set(families) - {family}))
    ]
    assert outside == []


def test_plugins_use_only_the_public_contracts(imports):
    used = {other for module in imports if module.startswith("rwf_builtin") for other in imports[module]}
    public = {f"rwf.plugin.{name}" for name in rwf.plugin.__all__}  # a function may have its module's name
    assert {other for other in used - public if not other.startswith("rwf_builtin")} == {"rwf.plugin"}


def test_at_most_six_modules_are_loose(project_dir):
    assert len(list(project_dir.glob("rwf/*.py"))) <= 6


def test_a_plain_run_loads_no_heavy_or_optional_package(penguins_csv, tmp_path):
    script = (
        "import atexit, sys; from rwf.cli import main;"
        "atexit.register(lambda: print('loaded', *sorted(set(sys.modules) & set(heavy))));"
        "heavy = ['sklearn', 'matplotlib', 'scipy.stats', 'distributed', 'cupy', 'numba.cuda', 'rwf.execution.device'];"
        "main()"
    )
    command = [sys.executable, "-c", script, "run", penguins_csv, "--draws", "20", "--out", tmp_path / "fit.zarr"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1] == "loaded"
