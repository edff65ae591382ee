import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import rwf
from rwf.reporting.blocks import Listing
from rwf.reporting.overview import as_json, overview

COLUMNS = ["large", "small", "noise", "colour=green", "colour=red"]


def table(rows, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 3)) * [1000, 1, 1], columns=COLUMNS[:3])
    frame["colour"] = rng.choice(["blue", "green", "red"], rows)
    mean = 4 + frame["large"] / 200 + 0.5 * frame["small"] - 3 * (frame["colour"] == "red")
    return frame.assign(y=mean + rng.exponential(size=rows) - 1)


def means_of(fit, frame):
    """(row, draw)"""
    x = np.c_[frame[COLUMNS[:3]], frame["colour"] == "green", frame["colour"] == "red"]
    return x @ fit["posterior"]["coefficients"].values[0].T + fit["posterior"]["intercept"].values


def lasso(frame, **settings):
    return rwf.run(frame, **{"method": "lasso", "target": "y", "draws": 200, "seed": 1} | settings)


def listing(fit, title, detail="full"):
    return next(block for block in overview(fit, detail) if isinstance(block, Listing) and block.title == title)


def new_axes():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def fit():
    return lasso(table(400, 0), prior={"penalty": 40})


def test_the_summary_describes_the_draws(fit):
    draws = pd.DataFrame(fit["posterior"]["coefficients"].values[0])
    summary = rwf.summarize(fit, level=0.8)
    assert list(summary["column"].values) == COLUMNS
    assert_allclose(summary["selection_probability"], draws.ne(0).mean())
    assert_allclose([summary[name] for name in ("lower", "median", "upper")], draws.quantile([0.1, 0.5, 0.9]))
    assert summary["intercept_median"] == pytest.approx(np.median(fit["posterior"]["intercept"]))
    models = draws.ne(0).value_counts(normalize=True)
    assert len(models) > 2
    assert_allclose(summary["model_probability"], models)
    assert_allclose([models[tuple(model)] for model in summary["model_columns"].values], models)
    assert summary["held_out_error"] == pytest.approx(1, abs=0.15)
    assert json.loads(as_json(fit))["selection_probability"] == list(summary["selection_probability"].values)


def test_predictions_are_quantiles_of_the_draws(fit):
    new = table(30, 1)
    predicted = rwf.predict(fit, new[["colour", "noise", "small", "large"]], level=0.5)
    expected = np.quantile(means_of(fit, new), [0.5, 0.25, 0.75], axis=1).T
    assert_allclose(predicted.sel(statistic=["prediction", "lower", "upper"]), expected)


def test_outcome_intervals_cover_skewed_outcomes_on_both_sides(fit):
    new = table(3000, 2)
    lower, upper = rwf.predict(fit, new).sel(statistic=["outcome_lower", "outcome_upper"]).values.T
    assert 0 < (new["y"] < lower).mean() < 0.05  # the fit's own spread blurs the errors' sharp lower edge
    assert (new["y"] > upper).mean() == pytest.approx(0.05, abs=0.025)


def test_outcome_intervals_have_their_level_under_normal_errors():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(4000, 4))
    frame = pd.DataFrame(x, columns=list("abcd")).assign(y=x[:, 0] + 2 * rng.normal(size=4000))
    ends = rwf.predict(lasso(frame[:2000]), frame[2000:], level=0.8).sel(statistic=["outcome_lower", "outcome_upper"])
    assert frame["y"][2000:].between(*ends.values.T).mean() == pytest.approx(0.8, abs=0.03)


@pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
def test_an_incomplete_new_row_keeps_its_place(fit):
    new = table(3, 1)
    new.loc[1, "small"] = np.nan
    assert_array_equal(np.isnan(rwf.predict(fit, new)).sum("statistic"), [0, 5, 0])


def test_a_new_row_beyond_floating_point_is_refused():
    steep = lasso(table(50, 0).assign(small=lambda frame: frame["small"] * 1e-150), prior={"penalty": 0})
    with pytest.raises(rwf.InputError, match=r"row 2.*units"):
        rwf.predict(steep, table(2, 1).assign(small=[1e-150, 1e200]))


def test_the_export_adds_predictions_and_residuals():
    frame = table(50, 0)
    frame.loc[3, "y"] = np.nan
    fit = lasso(frame)
    rows, expected = rwf.export(fit), np.median(means_of(fit, frame), axis=1)
    expected[3] = np.nan
    assert list(rows) == [*frame, "prediction", "lower", "upper", "residual"]
    assert_allclose(rows["prediction"].astype(float), expected)
    assert_allclose(rows["residual"].astype(float), frame["y"] - expected)


@pytest.mark.parametrize("options", [{"level": 90}, {"level": "0.9"}, {"level": float("nan")}, {"criterion": "vi"}])
def test_mistaken_options_are_refused(fit, options):
    with pytest.raises(rwf.InputError, match="level"):
        rwf.summarize(fit, **options)
    with pytest.raises(rwf.InputError, match="level"):
        rwf.predict(fit, table(2, 1), **options)


def test_the_text_ranks_columns_and_names_the_baseline(fit):
    coefficients = listing(fit, "Coefficients")
    assert [row[0] for row in coefficients.rows[:3]] == ["large", "colour=red", "small"]
    assert float(coefficients.rows[1][2]) == pytest.approx(-3, abs=0.3)
    assert "colour=blue" in coefficients.caption
    assert any("'colour' became 0/1 columns" in note for note in fit.attrs["notes"])


def test_models_are_told_by_their_difference_from_the_first(fit):
    shown, models = listing(fit, "Commonest models"), rwf.summarize(fit)["model_columns"].values
    first = set(np.compress(models[0], COLUMNS))
    for (_, _, added, left_out), model in zip(shown.rows, models, strict=True):
        assert (first | set(added.split(", "))) - {"", *left_out.split(", ")} == set(np.compress(model, COLUMNS))


def test_a_single_fit_shows_no_interval():
    single = lasso(table(50, 0), engine="optimize")
    assert listing(single, "Coefficients").header == ["column", "selected", "estimate"]
    assert list(rwf.export(single))[-2:] == ["prediction", "residual"]
    assert rwf.predict(single, table(1, 1))["statistic"].values.tolist() == [
        "prediction",
        "outcome_lower",
        "outcome_upper",
    ]


def test_the_forest_plot_shows_intervals_for_one_standard_deviation(fit):
    ax = rwf.plot.forest(fit, new_axes())
    names = [label.get_text() for label in ax.get_yticklabels()]
    summary, spread = (
        rwf.summarize(fit).sel(column=names),
        fit["observed_data"]["data"].sel(column=names).std("row", ddof=1),
    )
    lines, dots = ax.collections
    assert sorted(names) == sorted(COLUMNS)
    assert_allclose(np.array(lines.get_segments())[:, :, 0].T, [summary["lower"] * spread, summary["upper"] * spread])
    assert_allclose(dots.get_offsets(), np.c_[summary["median"] * spread, ax.get_yticks()])


def test_there_is_no_curve_for_a_given_penalty(fit):
    with pytest.raises(rwf.InputError, match=r"without prior\.penalty"):
        rwf.plot.cross_validation(fit, new_axes())


def test_the_report_keeps_names_as_text():
    names = {"large": "<script>x</script>", "small": r"$\nonsense{$", "y": r"$\frac$"}
    page = rwf.report(lasso(table(50, 0).rename(columns=names), target=names["y"]))
    assert "<script>" not in page
    assert "&lt;script&gt;x" in page
    assert all(f"<h2>{title}</h2>" in page for title in ("Forest plot", "Commonest models", "Cross-validation"))


@pytest.mark.slow
def test_a_report_of_many_columns_and_no_selection():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(10, 70))).add_prefix("x")
    fit = lasso(wide, target="x0", prior={"penalty": 1e9})
    assert "other 54 columns" in listing(fit, "Coefficients", "brief").caption
    page = rwf.report(fit)
    assert "the intercept alone" in page
    assert "40 most selected of 69" in page


@pytest.mark.slow
def test_the_command_line_needs_only_a_target(tmp_path, penguins_csv, project_dir):
    def command(*words):
        return subprocess.check_output([sys.executable, "-m", "rwf", *map(str, words)], text=True, cwd=tmp_path)

    told = command(
        "run", penguins_csv, "--method", "lasso", "--target", "body_mass_g", "--seed", 1, "--out", "fit.zarr"
    )
    assert "sex=male" in told
    predicted = pd.read_csv(io.StringIO(command("predict", "fit.zarr", penguins_csv)))
    expected = rwf.predict(rwf.run(project_dir / "configs" / "penguins-lasso.toml"), penguins_csv).to_pandas()
    assert_allclose(predicted[expected.columns], expected)
