"""Whatever the shapes, the chunks and the moment of a failure, a store holds the sampler's draws and no others."""

import itertools
import shutil
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import rwf
from runs import draws_done
from rwf.store import encoding, growing
from rwf.store.files import DRAFT, Folder
from store.synthetic import PADDING, Synthetic, assert_holds, in_memory, write

samplers = st.builds(
    Synthetic,
    rows=st.integers(1, 9),
    chains=st.integers(1, 3),
    stride=st.sampled_from([1, 4]),
    growth=st.sampled_from([0.0, 0.5, 4.0]),
    seed=st.integers(0, 99),
)
sizes = st.integers(1, 12)


class Killed(BaseException):
    """Stands for SIGKILL: nothing is written after it."""


@contextmanager
def failing_at(step, error):
    """Makes the store's `step`-th change to a file fail. Only after Ctrl-C do later ones go through."""
    count = itertools.count()

    def guarded(change):
        def attempt(*arguments):
            if (number := next(count)) == step or (number > step and error is not KeyboardInterrupt):
                raise error
            change(*arguments)

        return attempt

    with pytest.MonkeyPatch.context() as patch, suppress(Killed, KeyboardInterrupt, rwf.StoreError):
        patch.setattr(Folder, "write", guarded(Folder.write))
        patch.setattr(Folder, "remove", guarded(Folder.remove))
        yield


def assert_no_false_draw(path, expected):
    """For rwf, by `draws_done`; and for a reader that knows only that `n_clusters` is -1 until a draw is there."""
    if (done := draws_done(path)) > 0:
        assert_equal_but_for_padding(rwf.open(path), expected, np.ones((len(expected["labels"]), done), bool))
    else:
        with pytest.raises(rwf.StoreError, match=r"no finished draw|no rwf store"):
            rwf.open(path)
    if done >= 0 and "posterior/n_clusters" in (path / "zarr.json").read_text():
        plain = xr.open_datatree(path, engine="zarr")
        written = plain["posterior"]["n_clusters"].values > 0
        assert written[:, :done].all()
        assert_equal_but_for_padding(plain, expected, written)


def assert_equal_but_for_padding(tree, expected, written):
    for name, values in expected.items():
        found = tree["sample_stats" if name in ("objective", "converged") else "posterior"][name].values[written]
        wanted = values[:, : written.shape[1]][written]
        room = [(0, max(0, size - own)) for size, own in zip(wanted.shape, found.shape, strict=True)]
        np.testing.assert_array_equal(np.pad(found, room, constant_values=PADDING.get(name, 0)), wanted)


@settings(max_examples=10)
@given(samplers, st.lists(st.integers(1, 20), min_size=1, max_size=3), sizes, sizes)
@pytest.mark.slow
def test_a_store_extended_in_steps_holds_the_draws(tmp_path_factory, sampler, steps, chunk_size, batch):
    path = tmp_path_factory.mktemp("steps") / "store"
    for draws in sorted(steps):
        write(path, sampler, draws, chunk_size, batch)
    expected = sampler.expected(max(steps))
    assert_holds(rwf.open(path), expected)
    assert_holds(xr.open_datatree(path, engine="zarr", consolidated=False), expected)
    assert_holds(in_memory(sampler, max(steps), batch), expected)


@settings(max_examples=10)
@given(samplers, sizes, sizes, st.integers(0, 150), st.sampled_from([Killed, KeyboardInterrupt, OSError]))
def test_a_failure_at_any_write_loses_nothing(tmp_path_factory, sampler, chunk_size, batch, step, error):
    path, expected = tmp_path_factory.mktemp("failure") / "store", sampler.expected(14)
    with failing_at(step, error):
        write(path, sampler, 14, chunk_size, batch)
    assert_no_false_draw(path, expected)
    write(path, sampler, 14, chunk_size + 1, batch + 1)
    assert_holds(rwf.open(path), expected)


@pytest.mark.slow
def test_a_kill_at_every_single_write_of_an_overwriting_run(tmp_path):
    old, new = Synthetic(seed=1, chains=1), Synthetic(seed=2, chains=1, growth=6.0)
    write(tmp_path / "old", old, 2, chunk_size=1)
    expected = new.expected(4)
    for step in itertools.count(1):
        path = shutil.copytree(tmp_path / "old", tmp_path / str(step))
        with failing_at(step, Killed):
            write(path, new, 4, chunk_size=3, overwrite=True)
        if draws_done(path) == 4:
            break
        assert_holds(rwf.open(path), old.expected(2))
        assert_no_false_draw(path / DRAFT, expected)
        write(path, new, 4, chunk_size=2, overwrite=draws_done(path / DRAFT) < 0)
        assert_holds(rwf.open(path), expected)
    assert step > 40


def test_draws_and_tables_larger_than_a_chunk_are_split(tmp_path, monkeypatch):
    monkeypatch.setattr(growing, "_DRAW_BYTES", 16)
    monkeypatch.setattr(encoding, "_WHOLE_CHUNK_BYTES", 24)
    sampler = Synthetic(rows=9, growth=1.0)
    for draws in (3, 6):
        write(tmp_path / "store", sampler, draws)
    assert (tmp_path / "store/posterior/labels/c/0/0/1").exists()
    fit = rwf.open(tmp_path / "store")
    assert_holds(fit, sampler.expected(6))
    np.testing.assert_array_equal(fit["observed_data"]["data"], np.arange(18.0).reshape(9, 2))
