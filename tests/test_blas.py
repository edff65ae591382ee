"""The limit on BLAS threads holds on every thread that computes, and ends with the run."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info

import rwf
from rwf.execution import blas


def limits():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


@contextmanager
def three_threads():
    """Set by a thread that has ended, so that no thread is left in control of the limit."""
    with ThreadPoolExecutor(1) as pool:
        limiter = pool.submit(ThreadpoolController().limit, limits=3, user_api="blas").result()
    yield
    with limiter:
        pass


def test_the_limit_is_lifted_though_the_first_thread_in_is_not_the_last_out():
    inside, leave = threading.Event(), threading.Event()

    def second():
        with blas.serial_blas():
            inside.set()
            leave.wait()
            return limits()

    with three_threads(), ThreadPoolExecutor(1) as pool:
        with blas.serial_blas():
            seen = pool.submit(second)
            inside.wait()
        leave.set()
        assert set(seen.result()) == {1}
        assert set(limits()) == {3}


@pytest.mark.slow
def test_a_run_leaves_the_limit_as_it_was():
    x = np.random.default_rng(0).normal(size=(600, 2))
    rwf.run(x, method="mixture", clusters=2, draws=2, seed=1)  # loads every library that a run needs
    with three_threads():
        rwf.run(x, method="mixture", clusters=2, draws=600, threads=4, seed=1)
        assert set(limits()) == {3}


def test_a_limit_that_belongs_to_each_thread_is_set_on_each(monkeypatch):
    class LikeOpenMP(threading.local):
        threads = 8

        @contextmanager
        def limit(self, limits):
            before, self.threads = self.threads, limits
            yield
            self.threads = before

    library = LikeOpenMP()
    monkeypatch.setattr(blas, "_loaded", lambda _: library)
    with ThreadPoolExecutor(1) as pool:
        with blas.serial_blas():
            assert (library.threads, pool.submit(blas.serial_blas()(lambda: library.threads)).result()) == (1, 1)
        assert (library.threads, pool.submit(lambda: library.threads).result()) == (8, 8)
