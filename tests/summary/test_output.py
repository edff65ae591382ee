"""Exports, the terminal, the plots and the report; and that a user's text stays text in each."""

import csv
import html
import json
import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import rwf
from rwf import plot
from rwf.cli.terminal import show
from rwf.reporting.overview import overview


def test_export_gives_every_row_back(blobs, tmp_path):
    fit, truth, table = blobs
    table = table.assign(cluster="mine").set_axis([f"n{row}" for row in range(60)])
    table.loc["n3", "a"] = np.nan
    with pytest.warns(rwf.RwfWarning, match="input_cluster"):
        rwf.export(rwf.from_labels(fit["posterior"]["labels"], table), tmp_path / "rows.csv")
    rows = pd.read_csv(tmp_path / "rows.csv", index_col="name")
    assert list(rows) == ["a", "b", "kind", "input_cluster", "cluster", "uncertainty"]
    pd.testing.assert_frame_equal(rows[["a", "b", "kind"]], table[["a", "b", "kind"]], check_names=False)
    assert rows.loc["n3", ["cluster", "uncertainty"]].isna().all()
    assert rows["cluster"].drop("n3").tolist() == np.delete(truth, 3).tolist()


def test_no_exported_cell_is_a_formula(awkward, tmp_path):
    fit, table = awkward
    rwf.export(fit, tmp_path / "rows.csv")
    with open(tmp_path / "rows.csv", newline="") as file:
        lines = list(csv.reader(file))
    assert lines[0][5] == "'=1+1"
    assert [line[0] for line in lines[5:]] == ["'=1+1", "\x1b[2Jwiped", "'@SUM(A1)", "'+cmd", "a;=2", "-5"]
    assert '"a;=2"' in (tmp_path / "rows.csv").read_text()
    rwf.export(fit, tmp_path / "rows.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "rows.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    assert [cell.value for cell in sheet[1]][1:6] == list(table.columns)


def test_the_terminal_shows_text_as_it_is(awkward, capsys):
    fit, table = awkward
    show(overview(fit, "full"))
    shown = capsys.readouterr().out
    assert all(f"\n  {name} " in shown for name in table.columns)
    assert "\\x1b[2Jwiped" in shown
    assert "\x1b" not in shown


def test_the_overview_tells_of_the_pilot_and_of_a_partial_store(blobs, capsys):
    fit = blobs[0].copy()
    fit.attrs |= {"complete": False, "config": '{"run": {"draws": 500}}'}
    scores = [900.0, 800, *range(700, 710)]
    fit["pilot"] = xr.Dataset({"score": ("clusters", scores)}, {"clusters": range(1, 13)}, {"chosen": 3, "rows": 60})
    show(overview(fit, "brief"))
    shown = capsys.readouterr().out
    assert "partial: this rests on 70 of 500 draws" in shown
    assert "The pilot chose K = 3" in shown
    assert all(f"{score:.1f}" in shown for score in scores)
    assert 'class="warning">The store is partial' in rwf.report(fit)


@pytest.mark.skipif(find_spec("dask") is not None, reason="xarray imports Dask if it is installed, and Dask much else")
def test_the_end_of_a_run_imports_no_heavy_library(blobs):
    overview(blobs[0], "brief")  # compiling imports scipy, so the kernels must be in the cache
    script = (
        "import sys, numpy, rwf; from rwf.reporting.overview import overview; from rwf.cli.terminal import show;"
        "show(overview(rwf.from_labels([[0, 0, 1], [0, 1, 1]], numpy.eye(3)), 'brief'));"
        "print({'sklearn', 'matplotlib', 'scipy.special', 'scipy.stats', 'jinja2'} & set(sys.modules))"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert shown.endswith("set()\n")


def test_the_scatter_shows_clusters_and_doubt(awkward):
    fit, table = awkward
    summary, ax = rwf.summarize(fit), Figure().add_subplot()
    assert plot.clusters(fit, ax, columns=["$a_{$", "$x_{"]) is ax
    ax.figure.draw_without_rendering()  # would fail on broken mathematics
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$a_{$", "$x_{")
    dots, order = ax.collections[0], np.argsort(summary["uncertainty"].values, kind="stable")
    assert np.array_equal(dots.get_offsets(), table[["$a_{$", "$x_{"]].values[order])
    for cluster in (0, 1):
        own = summary["labels"].values[order] == cluster
        assert len(np.unique(dots.get_edgecolors()[own], axis=0)) == 1
        lightness = dots.get_facecolors()[own].sum(axis=1)
        assert (np.diff(lightness) >= 0).all()
        assert lightness[-1] > lightness[0]


def test_the_scatter_picks_the_columns_that_part_the_clusters(blobs):
    fit, _, table = blobs
    noise = pd.DataFrame(100 * np.random.default_rng(0).normal(size=(60, 3)), columns=["u", "v", "w"])
    ax = plot.clusters(rwf.from_labels(fit["posterior"]["labels"], noise.join(table)), Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")


def test_the_heat_map_is_in_blocks(noisy_draws):
    fit = rwf.from_labels(noisy_draws(np.arange(30) % 3, 70, 0.05))
    shares = plot.co_clustering(fit, Figure().add_subplot()).images[0].get_array()
    assert np.array_equal(shares > 0.5, np.kron(np.eye(3), np.ones((10, 10))))
    assert np.array_equal(np.sort(shares, axis=None), np.sort(rwf.co_clustering(fit).values, axis=None))


def test_plots_refuse_what_they_cannot_show(blobs, awkward):
    fit = blobs[0]
    for draw, message in (
        (lambda: plot.clusters(fit, columns=["a", "z"]), "Unknown column"),
        (lambda: plot.clusters(fit, summary=rwf.summarize(awkward[0])), "not of this fit"),
        (lambda: plot.clusters(rwf.from_labels([[0, 1]])), "no data"),
        (lambda: plot.pilot(fit), "no pilot"),
        (lambda: plot.trace(fit), "Unknown trace"),
    ):
        with pytest.raises(rwf.InputError, match=message):
            draw()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rows", "columns", "clusters"), [(1, 3, 1), (200, 1, 3), (200, 2, 100), (200, 50, 1)])
def test_reports_of_any_shape(rows, columns, clusters):
    draws = np.tile(np.arange(rows) % clusters, (2, 10, 1))
    page = rwf.report(rwf.from_labels(draws, np.random.default_rng(0).normal(size=(rows, columns))))
    assert (page.count("<svg"), page.count("<img")) == (1, 2)
    assert f"has {clusters} cluster" in page
    assert not re.search(r">\s*nan", page)


def in_a_browser(fit, folder, width):
    """What Chromium makes of a report. The page itself may run no script, so a page around it reads it."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    assert not re.search(r'(src|href)="(?!data:)|url\(', rwf.report(fit, folder / "report.html"))
    (folder / "probe.html").write_text(
        f"""<iframe src="report.html" width="{width}" onload="
        const page = this.contentDocument, root = page.documentElement, all = what => [...page.querySelectorAll(what)];
        const texts = what => all(what).map(part => part.textContent);
        document.body.textContent = JSON.stringify({{
            title: page.title, scripts: page.scripts.length, fits: root.scrollWidth <= root.clientWidth,
            pictures: all('img').filter(image => image.naturalWidth > 500).length,
            dots: all('.dots circle').filter(dot => dot.getBoundingClientRect().width > 1).length,
            lines: all('.heat tbody tr').filter(line => line.checkVisibility()).length,
            headings: texts('h2'), names: texts('.heat .name'), cells: texts('td'), axes: texts('svg .axis'),
        }})"></iframe>"""
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [browser, *flags.split(), f"--user-data-dir={folder / 'profile'}", (folder / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=180).stdout
    return json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.S)[1]))


@pytest.mark.slow
def test_the_report_in_a_browser(awkward, tmp_path):
    fit, table = awkward
    seen = in_a_browser(fit, tmp_path, 380)
    assert [seen[key] for key in ("title", "scripts", "fits", "pictures", "dots")] == ["Report · rwf", 0, True, 2, 10]
    assert set(table.columns) <= set(seen["names"]) & set(seen["cells"])
    assert set(seen["axes"]) <= set(table.columns)
    assert seen["headings"][:3] == ["The clusters", "How the clusters differ", "A map of the rows"]
    assert seen["headings"].index("Technical notes") > seen["headings"].index("How sure the labels are")


@pytest.mark.slow
def test_a_wide_report_on_a_phone_opens_with_the_telling_columns(tmp_path):
    labels, x = np.arange(300) % 12, np.random.default_rng(0).normal(size=(300, 200))
    x[:, 150] += labels
    seen = in_a_browser(rwf.from_labels([labels], x), tmp_path, 380)
    assert (seen["fits"], seen["lines"], seen["names"][1]) == (True, 2 * 15, "c151")
    assert len(set(seen["names"])) == 201


def test_output_never_replaces_an_input_or_enters_a_store(tmp_path):
    from rwf.summary.files import checked_output

    (source := tmp_path / "table.csv").write_text("a\n1\n")
    (tmp_path / "fit").mkdir()
    (tmp_path / "fit" / "zarr.json").write_text("{}")
    places = {source: "is an input", tmp_path / "fit" / "x": "inside the store", tmp_path / "no" / "x": "not exist"}
    for place, message in places.items():
        with pytest.raises(rwf.InputError, match=message):
            checked_output(place, source)


def test_a_fit_cut_to_some_rows_is_not_exported(blobs):
    with pytest.raises(rwf.InputError, match="Export it whole"):
        rwf.export(blobs[0].isel(row=slice(10)))
