import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import softmax

import rwf
from engines.conjugate.oracle import GRID_LOSS, Normal, grid, mixture_density

GRID_NORMAL = Normal(np.zeros(2), 0.02, 20, 0.5 * np.eye(2))


def stream(**keywords):
    return rwf.Stream(**{"loss": GRID_LOSS, "seed": 1} | keywords)


def answers(parts):
    rows = [row for part in parts for row in zip(part.rows, part.clusters, part.probabilities, strict=True)]
    return rows, [change for part in parts for change in part.changes]


def in_pieces(x, cuts, out, **keywords):
    parts = []
    for number, piece in enumerate(np.split(x, cuts)):
        with rwf.Stream(out=out, resume=True) if number else stream(out=out, **keywords) as flow:
            parts.append(flow.partial_fit(piece).latest)
    return parts


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"standardize": True, "engine": {"buffer": 150}},
        pytest.param({"loss": None, "engine": {"buffer": 150}}, marks=pytest.mark.slow),
    ],
    ids=["given", "scaled", "piloted"],
)
def test_a_stream_that_is_cut_and_resumed_equals_the_unbroken_one(keywords, tmp_path):
    x, out = grid(700, 0), tmp_path / "s.zarr"
    whole = stream(**keywords).partial_fit(x)
    assert whole.latest.changes
    assert answers(in_pieces(x, [1, 149, 150, 200, 433], out, **keywords)) == answers([whole.latest])
    xr.testing.assert_identical(rwf.summarize(out), rwf.summarize(whole.tree()))


def test_one_row_a_call_changes_nothing():
    x, flow = grid(320, 0), stream()
    parts = [flow.partial_fit(row[None]).latest for row in x]
    assert answers(parts) == answers([stream().partial_fit(x).latest])


def test_following_the_reported_changes_gives_the_stored_clusters():
    x = grid(3000, 3)
    flow = stream().partial_fit(x)
    labels, changes = flow.latest.clusters.copy(), flow.latest.changes
    assert {change.into is None for change in changes} == {True, False}
    for row, cluster, into in changes:
        assert cluster not in labels[row + 1 :], "a number is never used again"
        labels[labels == cluster] = -1 if into is None else into
    summary = rwf.summarize(flow.tree())
    assert summary["cluster"].values.tolist() == sorted(set(labels) - {-1})
    for cluster in summary["cluster"].values:
        found, expected = summary.sel(cluster=cluster), GRID_NORMAL.given(x[labels == cluster])
        assert found["size"] == (labels == cluster).sum()
        np.testing.assert_allclose(found["centers"], expected.mean)
        np.testing.assert_allclose(found["covariance"], expected.scale / (expected.dof - 3), atol=1e-12)


def test_a_group_that_first_appears_late_keeps_its_cluster():
    late = grid(2000, 1)
    late[::20] = np.random.default_rng(0).normal(4, 0.16, (100, 2))
    flow = stream().partial_fit(grid(50_000, 0)).partial_fit(late)
    (cluster,) = set(flow.latest.clusters[::20])
    assert rwf.summarize(flow.tree())["size"].sel(cluster=cluster) == 100


def test_the_state_does_not_grow_with_the_rows():
    flow = stream().partial_fit(grid(20_000, 0))
    early = json.loads(flow.tree()["stream"].attrs["state"])
    late = json.loads(flow.partial_fit(grid(200_000, 1)).tree()["stream"].attrs["state"])
    assert len(late.pop("changes")) <= 1000
    assert len(json.dumps(late)) < 1.5 * len(json.dumps(early))


def test_predictions_follow_the_conjugate_formulas(tmp_path):
    x, new, out = grid(150, 0), grid(5, 1), tmp_path / "s.zarr"
    with stream(method="sugs", out=out) as flow:
        labels = flow.partial_fit(x).latest.clusters
    parts = [x[labels == cluster] for cluster in range(labels.max() + 1)]
    scores = [np.log(len(part)) + GRID_NORMAL.given(part).log_predictive(new) for part in parts]
    np.testing.assert_allclose(rwf.predict(out, new), softmax(scores, axis=0).T)
    np.testing.assert_allclose(rwf.log_predictive_density(out, new), mixture_density(GRID_NORMAL, x, labels, 1, new))
    assert xr.open_datatree(out, engine="zarr")["stream"]["size"].values.tolist() == list(map(len, parts))


def test_malformed_rows_are_skipped_and_change_nothing():
    good = grid(30, 0).tolist()
    with pytest.warns(rwf.RwfWarning, match="Skipped 5 rows, first row 11"):
        flow = stream().partial_fit([*good[:10], [1, np.nan], [1], [np.inf, 0], ["x", 1], [1e300, 0], *good[10:]])
    assert sorted(flow.latest.skipped) == [10, 11, 12, 13, 14]
    assert flow.latest.rows.tolist() == [*range(10), *range(15, 35)]
    np.testing.assert_array_equal(flow.latest.probabilities, stream().partial_fit(good).latest.probabilities)


def test_missing_error_refuses_the_whole_call():
    flow = stream(missing="error").partial_fit(grid(5, 0))
    with pytest.raises(rwf.InputError, match="Cannot use row 7"):
        flow.partial_fit([[0, 0], [np.nan, 0]])
    assert flow.rows == 5


def test_frames_are_matched_by_name():
    frame = pd.DataFrame(grid(60, 0), columns=["a", "b"]).assign(note="text")
    flow = stream().partial_fit(frame[:30]).partial_fit(frame[30:][["note", "b", "a"]])
    expected = stream().partial_fit(grid(60, 0)).latest.probabilities[30:]
    np.testing.assert_array_equal(flow.latest.probabilities, expected)
    with pytest.raises(rwf.InputError, match="lack a column"):
        flow.partial_fit(frame[["a"]])
    with pytest.raises(rwf.InputError, match="4 columns and no names"):
        flow.partial_fit(np.zeros((2, 4)))


def test_a_store_is_not_resumed_under_other_settings_or_replaced_unasked(tmp_path):
    in_pieces(grid(20, 0), [], out := tmp_path / "s.zarr")
    with pytest.raises(rwf.StoreError, match=r"differs in engine\.merge"):
        rwf.Stream(out=out, resume=True, engine={"merge": 0.5})
    with pytest.raises(rwf.StoreError, match="exists"):
        stream(out=out)
    with pytest.raises(rwf.StoreError, match="Cannot resume"):
        rwf.run(grid(20, 0), method="asugs", loss=GRID_LOSS, out=out, resume=True)
    with stream(out=out, overwrite=True) as flow:
        flow.partial_fit(grid(7, 1))
    assert rwf.summarize(out).attrs["rows"] == 7


def test_a_damaged_state_is_refused(tmp_path):
    in_pieces(grid(20, 0), [], out := tmp_path / "s.zarr")
    for file in (out / "zarr.json", out / "stream" / "zarr.json"):
        file.write_text(file.read_text().replace('\\"skipped\\": 0', '\\"skipped\\": 1'))
    with pytest.raises(rwf.StoreError, match="damaged"):
        rwf.Stream(out=out, resume=True)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: stream(method="dp-mixture"), "needs the engine 'sequential'"),
        (lambda: stream(set={"run.draws": 5}), r"no use for run\.draws"),
        (lambda: stream(resume=True), "no store to resume"),
        (lambda: stream().partial_fit([1.0, 2.0]), "one row or one column"),
        (lambda: stream().partial_fit("rows.csv"), "not a path"),
        (lambda: stream().tree(), "no usable row"),
    ],
)
def test_mistakes_are_named(act, message):
    with pytest.raises(rwf.InputError, match=message):
        act()
