"""The answer for a table in parts, against the same table in memory and against its own labelled rows."""

import json
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import rwf
from long_tables import clustered, saved_in_parts, sorted_groups
from runs import cli

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*looks like a class label")]
WHOLE = {"data.in_memory": True}


def test_the_labelled_rows_are_the_input_in_order_and_agree_with_every_count(long_run):
    found, rows = long_run.found, pd.read_parquet(long_run.out / "rows.parquet")
    pd.testing.assert_frame_equal(rows[long_run.frame.columns], long_run.frame)
    assert {path.name for path in long_run.out.iterdir()} == {
        "rows.parquet",
        "report.html",
        "clusters.xlsx",
        "fit.zarr",
    }
    assert adjusted_rand_score(rows["truth"], rows["cluster"]) > 0.85
    sizes, by_cluster = np.bincount(rows["cluster"]), rows.groupby("cluster")
    assert found.summary["size"].values.tolist() == sizes.tolist()
    assert found.summary["mean"].values == pytest.approx(by_cluster[list("abc")].mean().to_numpy())
    assert found.summary["expected_errors"].values == pytest.approx(by_cluster["uncertainty"].sum().to_numpy())
    pd.testing.assert_series_equal(found.labels, rows["cluster"])
    pd.testing.assert_series_equal(found.sure(), rows["sure"])
    assert np.array_equal(found.membership.to_numpy().argmax(axis=1), rows["cluster"])
    words = " ".join(repr(found).split())
    for said in (
        "The 8,000 rows",
        f"{sizes[2]:,} rows",
        f"about {round(rows['uncertainty'].sum()):,} rows",
        "of 1,000",
    ):
        assert said in words
        assert said in (long_run.out / "report.html").read_text()
    profiles = list(openpyxl.load_workbook(long_run.out / "clusters.xlsx")["Profiles"].values)
    assert next(line for line in profiles if line and line[0] == "Rows")[2:] == (8000, *sizes)
    assert (found.fit.attrs["format_version"], found.fit["posterior"].sizes["row"]) == (2, 1000)


def test_the_sure_rows_keep_the_error_rate_and_are_nearly_the_most(long_run):
    uncertainty, sure = long_run.found.uncertainty, long_run.found.sure(0.004)
    most = (np.sort(uncertainty).cumsum() / np.arange(1, 8001) <= 0.004).sum()
    assert uncertainty[sure].mean() <= 0.004
    assert 0.998 * most <= sure.sum() <= most < 8000


def test_the_fit_is_scikit_learns_of_all_rows_and_not_the_samples(long_run):
    x, means = long_run.frame[list("abc")].to_numpy(), long_run.found.summary["center"].values
    oracle = GaussianMixture(3, covariance_type="tied", means_init=means, tol=1e-9, random_state=0)
    assert np.abs(oracle.fit(x).means_ - means).max() < 0.002
    assert np.abs(oracle.fit(long_run.found.fit["observed_data"]["data"].values).means_ - means).max() > 0.02


def test_both_paths_give_the_same_clusters_and_intervals(tmp_path):
    frame, rng = sorted_groups(20_000, apart=3.0), np.random.default_rng(2)
    frame["kind"] = np.where(rng.random(len(frame)) < 0.2 + 0.3 * frame["truth"], "yes", "no")
    frame.loc[rng.random(len(frame)) < 0.05, "b"] = np.nan
    frame["w"] = rng.uniform(0.5, 2, len(frame))
    folder, keywords = (
        saved_in_parts(frame, tmp_path / "table"),
        {"draws": 2000, "row_weights": "w"},
    )
    parts, whole = clustered(folder, {"data.sample_rows": 5000}, **keywords), clustered(folder, WHOLE, **keywords)
    assert (parts.labels == whole.labels).mean() > 0.999
    assert (parts.uncertainty - whole.uncertainty).abs().quantile(0.999) < 0.02  # the background is the sample's
    for ours, theirs in ((parts.shares(), whole.shares()), (parts.parameters(), whole.parameters())):
        if "level" in ours:  # a category's levels are in the order of their first rows
            ours, theirs = (
                own.sort_values(["cluster", "column", "level"], ignore_index=True) for own in (ours, theirs)
            )
        widths = theirs["high"] - theirs["low"]
        assert ((ours["high"] - ours["low"]) / widths).between(0.85, 1.15).all()
        assert ((ours["high"] - ours["low"]) / widths).mean() == pytest.approx(1, abs=0.05)
        assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.03 * widths).all()
        assert ((ours["high"] + ours["low"] - theirs["high"] - theirs["low"]).abs() / 2 < 0.08 * widths).all()


def test_names_and_numbers_reach_the_rows_without_the_input(long_run, tmp_path):
    shutil.copytree(long_run.out, folder := tmp_path / "out")
    rwf.Clustering(folder).rename({2: "=Few"}).save(folder, overwrite=True)
    rows, before = pd.read_parquet(folder / "rows.parquet"), pd.read_parquet(long_run.out / "rows.parquet")
    assert (rows["cluster_name"] == "=Few").equals(before["cluster"] == 2)
    pd.testing.assert_frame_equal(rows.drop(columns="cluster_name"), before.drop(columns="cluster_name"))
    rwf.Clustering(folder).save(tmp_path / "rows.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "rows.csv"), rows.replace("=Few", "'=Few"))
    later = saved_in_parts(frame := sorted_groups(4000, (0.2, 0.3, 0.5), seed=3), tmp_path / "later")
    for found in (clustered(later, like=folder), clustered(later).like(folder)):
        assert (found.labels == frame["truth"]).mean() > 0.9
        assert found.names[2] == "=Few"


def test_what_a_sample_cannot_answer_is_refused(long_run):
    found = long_run.found
    for ask in (lambda: rwf.export(found), lambda: found.at(2), lambda: found.fits, lambda: found.migration(found)):
        with pytest.raises(rwf.InputError, match=r"needs every row.*sample of 1,000 of its 8,000 rows"):
            ask()
    with pytest.warns(rwf.RwfWarning, match="of that sample"):
        rwf.co_clustering(found, slice(3))
    with pytest.raises(rwf.InputError, match=r"rules out `groups=.*rwf predict"):
        clustered(long_run.data, groups="truth")
    summary = json.loads(cli("summary", long_run.out, "--json").stdout)
    assert (summary["rows"], sum(summary["size"]), sum(summary["sample_size"])) == (8000, 8000, 1000)


def test_one_file_still_gives_an_export_and_another_number_of_clusters(long_run, tmp_path):
    long_run.frame.to_csv(file := tmp_path / "table.csv", index=False)
    found = clustered(file, out=tmp_path / "out")
    whole = rwf.export(clustered(file, WHOLE), error_rate=0.05)
    rows = rwf.export(tmp_path / "out", error_rate=0.05)
    assert set(whole) <= set(rows)
    pd.testing.assert_frame_equal(rows[long_run.frame.columns], whole[long_run.frame.columns])
    assert min((rows["cluster"] == found.labels).mean(), (rows["sure"] == found.sure()).mean()) > 0.99
    two = found.at(2)
    assert two.fit["observed_data"]["column"].equals(found.fit["observed_data"]["column"])
    assert np.array_equal(found.nesting(2), pd.crosstab(found.labels, two.labels))
    long_run.frame[1:].to_csv(file, index=False)
    with pytest.raises(rwf.InputError, match="has 7,999 rows, and had 8,000"):
        rwf.export(found)


def test_the_size_chooses_the_path(long_run, tmp_path, monkeypatch):
    def written(data, **keywords):
        found = clustered(data, {"data.in_memory": None}, out=tmp_path / "out", overwrite=True, **keywords)
        assert len(found.labels) == 8000
        return sorted(path.name for path in (tmp_path / "out").glob("rows.*"))

    long_run.frame.to_csv(text := tmp_path / "table.csv", index=False)
    assert written(long_run.data) == ["rows.csv"]
    for name in ("LONG_ROWS", "LONG_FILE_ROWS", "_SHORT_BYTES"):
        monkeypatch.setattr(f"rwf.data.parts.sources.{name}", 5000)
    assert written(long_run.data) == ["rows.parquet"]
    assert written(text) == ["rows.csv", "rows.parquet"]
    assert pd.read_csv(tmp_path / "out" / "rows.csv")["cluster"].equals(long_run.found.labels)
    assert written(long_run.data, outcomes="truth") == ["rows.csv"]
    text.write_text(text.read_text() + "Source: a simulation\n")
    assert written(text) == ["rows.csv"]


def test_a_frames_index_and_a_dropped_row_keep_their_places(long_run):
    frame = long_run.frame.set_axis(pd.Index([f"r{at}" for at in range(8000)], name="who"))
    frame.iloc[17, :3] = np.nan
    found = clustered(frame)
    assert found.labels.index.equals(frame.index)
    assert np.flatnonzero(found.labels.isna()).tolist() == [17]
    assert "8,000 rows, 1 lack" in " ".join(repr(found).split())


@pytest.mark.parametrize("method", ["parts", "mixture", "k-means", "lasso"])
def test_a_prediction_in_parts_is_that_in_memory(method, long_run, tmp_path):
    keywords = {"target": "truth"} if method == "lasso" else {"exclude": "truth", "clusters": 3}
    sample = long_run.frame[::40].reset_index(drop=True)
    fit = long_run.found if method == "parts" else rwf.run(sample, method=method, draws=10, seed=1, **keywords)
    ours = rwf.predict(fit, long_run.data, out=tmp_path / "ours.parquet", in_memory=False)
    theirs = rwf.predict(fit, long_run.data, out=tmp_path / "theirs.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(ours), pd.read_parquet(theirs), check_dtype=False, atol=1e-5)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ours.parquet", "theirs.parquet"]


def test_the_command_prints_a_prediction_in_parts(long_run):
    lines = cli("predict", long_run.out, long_run.data, "--in-parts").stdout.splitlines()
    assert [int(line.split(",")[4]) for line in lines[1:]] == long_run.found.labels.tolist()
