"""A regression's summary in words, tables and pictures."""

import json
from functools import partial

import xarray as xr

from rwf.engines.model import config_of
from rwf.errors import counted, listed
from rwf.plot.text import percent
from rwf.reporting.blocks import Block, Detail, Listing, Paragraph, Picture
from rwf.reporting.numbers import number
from rwf.summary.regression.estimates import ESTIMATES, ranking

_MOST_COLUMNS = {"brief": 15, "full": 60, "report": 1000}
_MOST_MODELS = {"full": 5, "report": 10}
_LIKELY = 0.5


def blocks(fit: xr.DataTree, summary: xr.Dataset, detail: Detail) -> list[Block]:
    opening, coefficients = Paragraph(_headline(fit, summary), "lead"), _coefficients(fit, summary, detail)
    if detail == "brief":
        return [opening, coefficients]
    models = [_models(summary, detail)] if summary.attrs["draws"] > 1 else []
    if detail == "full":
        return [opening, coefficients, *models]
    forest, *validation = _pictures(fit, summary)
    return [opening, forest, coefficients, *models, *validation]


def _headline(fit: xr.DataTree, summary: xr.Dataset) -> str:
    likely = int((summary["selection_probability"] > _LIKELY).sum())
    text = f"The target is {config_of(fit)['data']['target']}. Of {counted(summary.sizes['column'], 'column')}, "
    text += f"{likely:,} {'is' if likely == 1 else 'are'} selected"
    text += " in most draws." if summary.attrs["draws"] > 1 else ". One draw says nothing of the uncertainty."
    if "held_out_error" in summary:
        text += f" On held-out rows, the root mean squared error is {number(float(summary['held_out_error']))}."
    return text


def _coefficients(fit: xr.DataTree, summary: xr.Dataset, detail: Detail) -> Listing:
    several = summary.attrs["draws"] > 1
    estimates = ESTIMATES if several else ESTIMATES[:1]
    shown = summary.isel(column=ranking(fit, summary)[: _MOST_COLUMNS[detail]])
    names, shares, *values = (shown[name].values for name in ("column", "selection_probability", *estimates))
    rows = [
        [str(name), percent(share) if several else "yes" if share else "no", *map(number, numbers)]
        for name, share, *numbers in zip(names, shares, *values, strict=True)
    ]
    rows.append(["(intercept)", "", *(number(float(summary[f"intercept_{name}"])) for name in estimates)])
    captions = ["In units of the target for one unit of the column."]
    if several:
        captions.append(f"Lower to upper holds the central {_level(summary)} of the draws, those at 0 included.")
    if indicators := json.loads(fit["input"].attrs["layout"])["indicators"]:
        captions.append(f"Baselines: {listed(f'{name}={levels[0]}' for name, levels in indicators.items())}.")
    if rest := summary.sizes["column"] - len(names):
        captions.append(f"`rwf summary --json` has the other {counted(rest, 'column')}.")
    header = ["column", "selected", *(ESTIMATES if several else ["estimate"])]
    return Listing("Coefficients", header, rows, " ".join(captions))


def _level(summary: xr.Dataset) -> str:
    return f"{100 * summary.attrs['level']:g}%"


def _models(summary: xr.Dataset, detail: Detail) -> Listing:
    """Each as its difference from the commonest, which is what a reader would otherwise have to work out."""
    shown = summary.isel(model=slice(_MOST_MODELS[detail]))
    names, models = summary["column"].values, shown["model_columns"].values
    rows = [
        [
            percent(share),
            f"{model.sum():,}",
            listed(names[model & ~models[0]], 4),
            listed(names[models[0] & ~model], 4),
        ]
        for share, model in zip(shown["model_probability"].values, models, strict=True)
    ]
    first = f"has {listed(names[models[0]], 30)}" if models[0].any() else "is the intercept alone"
    caption = f"The first {first}. The others are shown by how they differ from it."
    return Listing("Commonest models", ["draws", "columns", "adds", "leaves out"], rows, caption)


def _pictures(fit: xr.DataTree, summary: xr.Dataset) -> list[Block]:
    from rwf.plot import regression as plots

    count = min(summary.sizes["column"], plots.MOST_LINES)
    caption = "Each coefficient times its column's standard deviation, so that columns can be compared."
    if summary.attrs["draws"] > 1:
        caption += f" A dot is the median, a line the {_level(summary)} interval; the paler, the less often selected."
    if count < summary.sizes["column"]:
        caption += f" These are the {count} most selected of {summary.sizes['column']:,} columns."
    forest = partial(plots.forest, fit, summary=summary)
    pictures: list[Block] = [Picture("Forest plot", forest, caption, plots.forest_size(count))]
    if "cross_validation" in fit.children and "error" in fit["cross_validation"]:
        caption = "The root mean squared error on held-out rows. The dashed line is the chosen penalty."
        pictures.append(Picture("Cross-validation", partial(plots.cross_validation, fit), caption, plots.CURVE_SIZE))
    return pictures
