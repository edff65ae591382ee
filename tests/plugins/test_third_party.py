"""Plugins that are installed beside rwf, passed as objects, or broken."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from rwf_example import EvenSizes

import rwf
from partitions import blobs, labels_of, objectives_of, settings_of
from rwf.plugin import BregmanLoss, PairwiseLoss

X = np.abs(blobs(3, 45, 2, 9)[0])


def command(*arguments, path, **variables):
    environment = os.environ | {"PYTHONPATH": str(path), "COLUMNS": "300"} | variables
    line = [sys.executable, "-m", "rwf", *map(str, arguments)]
    return subprocess.run(line, env=environment, capture_output=True, text=True, encoding="utf-8")


def install(folder, name, source):
    """The least that makes a module a distribution."""
    (info := folder / f"{name}-1.0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[rwf]\n{name} = {name}\n")
    (folder / f"{name}.py").write_text(source)


def loss_module(name, phi):
    return (
        "from rwf.plugin import BregmanLoss, hookimpl\n"
        "class Mine(BregmanLoss):\n"
        f"    name = {name!r}\n"
        f"    phi = staticmethod(lambda x: {phi})\n"
        "    gradient = staticmethod(lambda x: 2 * x)\n"
        "@hookimpl\n"
        "def rwf_losses():\n"
        "    return [Mine]\n"
    )


@pytest.fixture
def table(tmp_path):
    np.savetxt(tmp_path / "x.csv", X, delimiter=",")
    return tmp_path / "x.csv"


@pytest.mark.slow
def test_the_example_installs_runs_from_the_command_line_and_compiles_once(tmp_path, project_dir, table):
    if not (uv := shutil.which("uv")):
        pytest.skip("uv is not on the PATH")
    site, source = tmp_path / "site", shutil.copytree(project_dir / "plugins" / "example", tmp_path / "example")
    subprocess.run([uv, "pip", "install", "-q", "--python", sys.executable, "--target", site, source], check=True)
    listing = command("list", path=site).stdout
    assert all(name in listing for name in ("power", "canberra", "even-sizes", "even-power", "rwf-example 0.1.0"))
    run = ("run", table, "--method", "even-power", "--clusters", 3, "--draws", 20, "--seed", 1, "--overwrite")
    run, cache = (*run, "--set", "loss.exponent=2.5", "--out", tmp_path / "fit.zarr"), tmp_path / "cache"
    first = command(*run, path=site, RWF_CACHE_DIR=str(cache))
    assert first.returncode == 0, first.stderr
    assert "compiling" in first.stderr.lower()
    compiled = {file: file.stat().st_mtime_ns for file in cache.rglob("*")}
    second = command(*run, path=site, RWF_CACHE_DIR=str(cache))
    assert "compiling" not in second.stderr.lower()
    assert {file: file.stat().st_mtime_ns for file in cache.rglob("*")} == compiled
    assert settings_of(rwf.open(tmp_path / "fit.zarr"))["loss"] == {"name": "power", "exponent": 2.5}


@pytest.mark.slow
def test_broken_plugins_are_named_and_the_rest_work(tmp_path, table):
    install(tmp_path, "unloadable", "import a_module_that_is_missing")
    install(tmp_path, "squatter", loss_module("poisson", "x * x"))
    install(tmp_path, "uncompilable", loss_module("opens-a-file", "open(x)"))
    waiting = loss_module("waits-for-data", "x * x").replace("lambda x: x * x", "lambda x, unit: x * x / unit")
    install(tmp_path, "waiting", waiting.replace("    phi", "    unit: float | None = None\n    phi"))
    listing = " ".join(command("list", path=tmp_path).stdout.split())
    assert "unloadable 1.0 (unloadable) did not load: ModuleNotFoundError" in listing
    assert "squatter 1.0: The loss name 'poisson' is already taken" in listing
    assert "'opens-a-file' (uncompilable) does not compile" in listing
    assert listing.count("waits-for-data") == 2  # among the losses and the combinations, and not the problems
    refused = command("run", table, "--loss", "opens-a-file", "--out", tmp_path / "no.zarr", path=tmp_path)
    assert (refused.returncode, "Traceback" in refused.stderr) == (2, False)
    assert "'opens-a-file' (uncompilable) does not compile" in refused.stderr
    assert command("run", table, "--draws", 5, "--out", tmp_path / "fit.zarr", path=tmp_path).returncode == 0


@pytest.mark.slow
def test_an_object_from_a_script_works_and_is_never_stale():
    def helper_times(factor):
        def helper(x):
            return factor * x

        class Scaled(BregmanLoss):
            name = "scaled"
            phi = staticmethod(lambda x: helper(x) * x)
            gradient = staticmethod(lambda x: 2 * helper(x))

        return Scaled()

    settings = {"method": "k-means", "clusters": 3, "engine": "optimize", "seed": 1}
    built_in = objectives_of(rwf.run(X, **settings))
    for factor in (1.0, 3.0):
        assert objectives_of(rwf.run(X, loss=helper_times(factor), **settings)) == pytest.approx(factor * built_in)


def test_a_prior_object_shapes_the_clusters():
    x = np.random.default_rng(0).exponential(size=(60, 1))
    fit = rwf.run(x, method="k-means", prior=EvenSizes(strength=50), clusters=3, engine="optimize", seed=1)
    assert np.bincount(labels_of(fit)[0]).tolist() == [20, 20, 20]


def test_a_loss_that_breaks_its_contract_is_refused_by_name():
    class Forgetful(PairwiseLoss):
        name = "forgetful"

        @staticmethod
        def dissimilarity(a, b, order):
            return 0.0

    with pytest.raises(rwf.PluginError, match="'forgetful', dissimilarity takes 'order', which is not a parameter"):
        rwf.run(X, loss=Forgetful())
