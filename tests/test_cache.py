"""The kernel cache where it is hard: no folder to write, damaged files, other processes, forks and threads."""

import multiprocessing
import os
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rwf
from runs import assert_same_draws, blobs, started
from rwf_kernels import cache, compiler

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and fork")
forking = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def scaled_by(factor):
    def scaled(x):
        return factor * x

    return scaled


@pytest.fixture
def compiles(monkeypatch, tmp_path):
    """Calls a kernel with none in memory, as a new process would, and says whether it had to be compiled."""
    monkeypatch.setenv("RWF_CACHE_DIR", str(tmp_path))

    def call(factor):
        heard = []
        monkeypatch.setattr(compiler, "_kernels", {})
        monkeypatch.setattr(cache, "compile_listeners", [heard.append])
        assert compiler.compile_kernel(scaled_by(factor))(2.0) == 2.0 * factor
        return bool(heard)

    return call


def test_a_kernel_is_kept_until_its_code_changes(compiles):
    assert [compiles(3), compiles(3), compiles(4), compiles(3)] == [True, False, True, False]


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:99] + b"?!" + b[101:]])
def test_a_damaged_file_is_compiled_anew_and_mended(compiles, tmp_path, damage):
    compiles(3)
    (file,) = (tmp_path / "kernels").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(3), compiles(3)] == [True, False]


@posix_only
def test_a_folder_that_others_can_write_to_is_not_trusted(compiles, tmp_path):
    compiles(3)
    (tmp_path / "kernels").chmod(0o777)
    assert compiles(3)


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set the XDG way")
def test_without_a_home_the_temporary_folder_serves_and_without_that_nothing_is_kept(compiles, tmp_path, monkeypatch):
    (tmp_path / "file").touch()  # not even root can make a folder below a file
    monkeypatch.delenv("RWF_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert [compiles(3), compiles(3)] == [True, False]
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "file"))
    assert [compiles(3), compiles(3)] == [True, True]


@posix_only
def test_a_cache_with_no_room_leaves_no_file(compiles, tmp_path):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))
    try:
        compiled = compiles(3)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert compiled
    assert not list((tmp_path / "kernels").iterdir())


@pytest.mark.slow
def test_a_read_only_install_is_never_written_to(tmp_path):
    """Every attempt to change a file is heard, since permissions would not stop root."""
    (tmp_path / "file").touch()
    script = """
import os, sys
def hear(event, details):
    writing = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR) and not isinstance(details[0], int)
    if writing or event == "os.mkdir":
        print(details[0], file=sys.stderr)
sys.addaudithook(hear)
import numpy as np
from rwf.engines.compiled import elementwise
from rwf.plugin.registry import registry
print(elementwise(registry().find("loss", "squared-euclidean")(), "gradient", np.array([0.0, 1.0, 2.0])).tolist())
"""
    environment = os.environ | {"RWF_CACHE_DIR": str(tmp_path / "file"), "PYTHONDONTWRITEBYTECODE": "1"}
    with started([sys.executable, "-c", script], env=environment) as process:
        output, attempts = process.communicate(timeout=600)
    assert output.strip() == "[0.0, 2.0, 4.0]"
    assert set(attempts.splitlines()) - {os.devnull} == {str(tmp_path / "file" / "kernels")}


@pytest.mark.slow
def test_two_processes_compile_the_same_kernel_at_once(tmp_path):
    script = """
from rwf_kernels import cache, compiler
def tripled(x):
    return 3 * x
cache.compile_listeners.append(lambda name: (print("compiling", flush=True), input()))
print(compiler.compile_kernel(tripled)(2.0))
"""
    words, options = [sys.executable, "-c", script], {"env": os.environ | {"RWF_CACHE_DIR": str(tmp_path)}, "stdin": -1}
    with started(words, **options) as one, started(words, **options) as other:
        assert [process.stdout.readline() for process in (one, other)] == ["compiling\n"] * 2
        for process in (one, other):
            print(file=process.stdin, flush=True)
        assert [process.communicate(timeout=600)[0] for process in (one, other)] == ["6.0\n"] * 2
    assert len(list((tmp_path / "kernels").iterdir())) == 1
    with started(words, **options) as third:
        assert third.communicate("\n", timeout=600)[0] == "6.0\n"


def test_two_threads_compile_a_kernel_once(compiles, monkeypatch):
    heard, together = [], threading.Barrier(2)
    monkeypatch.setattr(cache, "compile_listeners", [heard.append])

    def call(x):
        together.wait()
        return compiler.compile_kernel(scaled_by(11))(x)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(call, [1.0, 2.0])) == [11.0, 22.0]
    assert heard == ["scaled"]


def run_to(store, seed):
    return rwf.run(blobs(), draws=200, seed=seed, out=store).load()


def test_two_threads_run_at_once(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        fits = list(pool.map(run_to, [tmp_path / "one", tmp_path / "other"], [1, 2]))
    for seed, fit in enumerate(fits, start=1):
        assert_same_draws(fit, rwf.run(blobs(), draws=200, seed=seed))
    assert not np.array_equal(*(fit["posterior/labels"] for fit in fits))


@posix_only
@forking
def test_a_run_works_after_a_fork(tmp_path):
    expected = run_to(tmp_path / "parent", 1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same_draws(pool.apply_async(run_to, (tmp_path / "child", 1)).get(600), expected)


def thirteen_times(x):
    return compiler.compile_kernel(scaled_by(13))(x)


@posix_only
@forking
def test_a_fork_while_another_thread_compiles_does_not_hang(compiles, monkeypatch):
    compiling = threading.Event()
    monkeypatch.setattr(cache, "compile_listeners", [lambda _: compiling.set()])
    with ThreadPoolExecutor(1) as threads:
        other = threads.submit(lambda: compiler.compile_kernel(scaled_by(17))(1.0))
        assert compiling.wait(600)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(thirteen_times, (2.0,)).get(120) == 26.0
    assert other.result() == 17.0
