"""Imports run one way: rwf_builtin → rwf → rwf_kernels, and plugins use only `rwf.plugin`."""

import ast
import subprocess
import sys

import pytest


def imports_under(folder):
    files = sorted(folder.rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((file.name, f"{node.module}.{alias.name}") for alias in node.names)


def is_within(module, *packages):
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("kernels", ("rwf", "rwf_builtin")),
        ("rwf", ("rwf_builtin", "rwf_example")),
        ("rwf/data", ("rwf.engines", "rwf.store", "rwf.summary", "rwf_kernels")),
        ("rwf/plugin", ("rwf.data", "rwf.engines", "rwf.store", "rwf.summary", "rwf_kernels", "numba")),
        ("rwf/engines", ("rwf.summary", "rwf.cli", "rwf.api")),
        ("rwf/store", ("rwf.summary", "rwf.cli", "rwf.api")),
        ("rwf/summary", ("rwf.cli",)),
    ],
)
def test_imports_run_one_way(project_dir, folder, forbidden):
    assert [found for found in imports_under(project_dir / folder) if is_within(found[1], *forbidden)] == []


def test_plugins_use_only_the_public_contracts(project_dir):
    ours = [found for found in imports_under(project_dir / "plugins") if is_within(found[1], "rwf", "rwf_kernels")]
    assert [found for found in ours if found[1].rpartition(".")[0] != "rwf.plugin"] == []


def test_a_plain_run_loads_no_heavy_or_optional_package(penguins_csv, tmp_path):
    script = (
        "import atexit, sys; from rwf.cli import main;"
        "atexit.register(lambda: print('loaded', *sorted(set(sys.modules) & set(heavy))));"
        "heavy = ['sklearn', 'matplotlib', 'scipy.stats', 'distributed', 'cupy', 'numba.cuda', 'rwf.execution.device'];"
        "main()"
    )
    command = [sys.executable, "-c", script, "run", penguins_csv, "--draws", "20", "--out", tmp_path / "fit.zarr"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1] == "loaded"
