import json
import os
import subprocess
import sys
from contextlib import suppress

import pytest
from typer.testing import CliRunner

import rwf
from runs import assert_same_draws, blobs, cli, command
from rwf.cli import COMMANDS, app


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "project").mkdir()
    blobs().to_csv("project/table.csv", index=False)
    config = '[data]\npath = "table.csv"\n[prior]\npenalty = 9\n[run]\ndraws = 4\nseed = 1\nout = "from-config.zarr"\n'
    (tmp_path / "project/run.toml").write_text(config)
    return tmp_path


def invoke(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False).stdout


def test_a_run_says_what_it_read_where_the_draws_are_and_what_to_type_next(folder):
    output = invoke("run", "project/table.csv", "--draws", "6", "--seed", "2", "--exclude", "a", "--exclude", "b")
    for part in ("60 rows and 2 columns", "seed 2", "rwf summary table.zarr"):
        assert part in output
    assert_same_draws(rwf.open("table.zarr"), rwf.run("project/table.csv", draws=6, seed=2, columns="c,d"))


def test_a_config_has_paths_of_its_own_and_flags_override_it(folder):
    invoke("run", "project/run.toml")
    invoke("run", "project/run.toml", "--out", "flag.zarr", "--draws", "7", "--set", "prior.penalty=20")
    for store, expected in (("project/from-config.zarr", (4, 9)), ("flag.zarr", (7, 20))):
        fit = rwf.open(store)
        assert (fit["posterior"].sizes["draw"], json.loads(fit.attrs["config"])["prior"]["penalty"]) == expected


def test_a_mistake_is_one_line_and_status_2(folder):
    result = cli("run", "project/table.csv", "--method", "k\x1b[2Jmeans")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith("Error: Unknown method")
    assert result.stderr.count("\n") == 1
    assert "\x1b" not in result.stderr


def imported_by(*words):
    result = subprocess.run([sys.executable, "-X", "importtime", *command(*words)[1:]], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout, {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


def test_help_lists_every_command_and_imports_nothing_heavy():
    output, modules = imported_by("--help")
    assert all(f"  {name} " in output for name in COMMANDS)
    assert "typer" in modules
    assert not modules & {"numpy", "numba", "pandas", "xarray", "zarr", "rich"}
    assert cli("--version").stdout == f"rwf {rwf.__version__}\n"
    assert "--scheduler" in cli("run", "--help").stdout


@pytest.mark.slow
def test_a_local_run_imports_neither_the_scheduler_nor_the_plotting(folder):
    """Where Dask is installed, xarray imports its arrays."""
    modules = imported_by("run", "project/run.toml")[1]
    assert "numba" in modules
    assert not modules & {"distributed", "matplotlib", "sklearn"}


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_with_the_time_left(folder):
    screen, terminal = os.openpty()
    environment, shown = os.environ | {"TERM": "xterm", "COLUMNS": "100"}, b""
    with subprocess.Popen(command("run", "project/run.toml"), stdout=-1, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as stream, suppress(OSError):  # Linux ends a terminal with an error
            while part := stream.read(4096):
                shown += part
        assert b"Drawing" not in process.stdout.read()
    assert all(part in shown for part in (b"Drawing", b"4 of 4", b"left"))
