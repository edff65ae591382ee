"""Each coefficient's selection probability and interval, and the commonest sets of selected columns."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from rwf.engines.model import mean_and_spread
from rwf.errors import InputError
from rwf.limits import require_memory
from rwf.plugin import Array

DEFAULT_LEVEL = 0.9
_MODELS = 10
ESTIMATES = ("median", "lower", "upper")


def summarize(fit: xr.DataTree, level: float = DEFAULT_LEVEL, **others: Any) -> xr.Dataset:
    """An interval holds the central `level` of all draws, those at 0 included."""
    shares = quantile_shares(level, others)
    coefficients, intercept = draws_of(fit)
    selected = coefficients != 0
    models, counts = _commonest(selected)
    variables: dict[str, Any] = {"selection_probability": ("column", selected.mean(axis=0))}
    for name, values in zip(ESTIMATES, np.quantile(coefficients, shares, axis=0), strict=True):
        variables[name] = ("column", values)
    for name, value in zip(ESTIMATES, np.quantile(intercept, shares), strict=True):
        variables[f"intercept_{name}"] = value
    variables["model_columns"] = (("model", "column"), models)
    variables["model_probability"] = ("model", counts / len(selected))
    if (residuals := held_out_residuals(fit)) is not None:
        values, weights = residuals
        unit = np.abs(values).max() or 1.0
        variables["held_out_error"] = unit * np.sqrt(np.average((values / unit) ** 2, weights=weights))
    coordinates = {"column": fit["posterior"]["column"].values, "model": np.arange(len(models))}
    return xr.Dataset(variables, coordinates, {"level": float(level), "draws": len(selected)})


def quantile_shares(level: Any, others: dict[str, Any]) -> list[float]:
    """Of the median and the ends of an interval, once the options are known to be good."""
    for name in others:
        raise InputError(f"A regression has no option {name!r}; its only one is 'level'. Leave it out.")
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"level must be between 0 and 1, such as 0.9, not {level!r}.")
    return [0.5, (1 - float(level)) / 2, (1 + float(level)) / 2]


def draws_of(fit: xr.DataTree) -> tuple[Array, Array]:
    """The coefficients (draw, column) and the intercepts."""
    posterior = fit.children["posterior"].dataset
    coefficients = posterior["coefficients"]
    mend = "Summarise some of them, such as fit.isel(draw=slice(10_000))."
    require_memory(3 * coefficients.nbytes, "A summary of all the draws", mend)
    return coefficients.values.reshape(-1, coefficients.shape[-1]), posterior["intercept"].values.ravel()


def held_out_residuals(fit: xr.DataTree) -> tuple[Array, Array] | None:
    """With their weights. A table of one row has none."""
    if "cross_validation" not in fit.children:
        return None
    residuals = fit.children["cross_validation"].dataset["residual"].values
    observed = fit.children["observed_data"].dataset
    weights = observed["row_weights"].values if "row_weights" in observed else np.ones(len(residuals))
    return residuals[weights > 0], weights[weights > 0] / weights.max()


def spreads_of(fit: xr.DataTree) -> Array:
    """Each column's standard deviation."""
    return mean_and_spread(fit.children["observed_data"].dataset["data"].values)[1]


def ranking(fit: xr.DataTree, summary: xr.Dataset) -> Array:
    """The columns' places, the most often selected first, and among equals the largest effect."""
    return np.lexsort((-np.abs(summary["median"].values * spreads_of(fit)), -summary["selection_probability"].values))


def _commonest(selected: Array) -> tuple[Array, Array]:
    packed = np.ascontiguousarray(np.packbits(selected, axis=1))
    _, first, counts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MODELS]
    return selected[first[order]], counts[order]
