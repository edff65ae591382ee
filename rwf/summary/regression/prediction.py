"""The target's mean at a row, with an interval for that mean and a wider one for a single outcome."""

from typing import Any

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.errors import InputError
from rwf.plugin import Array
from rwf.summary.regression.estimates import DEFAULT_LEVEL, draws_of, held_out_residuals, quantile_shares

_STATISTICS = ("prediction", "lower", "upper", "outcome_lower", "outcome_upper")
_CELLS_AT_ONCE = 2**21
_FEWEST_OUTCOMES = 1000
_GOLDEN = (5**0.5 - 1) / 2


def predict(fit: xr.DataTree, new_rows: Table, level: float = DEFAULT_LEVEL, **others: Any) -> xr.DataArray:
    """An outcome is a draw's prediction plus a held-out residual."""
    shares = quantile_shares(level, others)
    coefficients, intercept = draws_of(fit)
    errors = _errors(fit, len(intercept))
    answer = np.empty((new_rows.rows, len(_STATISTICS)))
    for rows in _row_blocks(new_rows.rows, errors.size):
        with np.errstate(over="ignore", invalid="ignore"):
            means = new_rows.values[rows] @ coefficients.T + intercept
            outcomes = (means[:, None] + errors).reshape(len(means), -1)
            answer[rows] = np.hstack([_quantiles(means, shares), _quantiles(outcomes, shares[1:])])
    if not (finite := np.isfinite(answer).all(axis=1)).all():
        raise InputError(
            f"The prediction for {new_rows.describe_row(int(np.argmin(finite)))} is outside the range of "
            "floating-point numbers. Give the row in the units of the fitted table."
        )
    coordinates = {"statistic": np.array(_STATISTICS, dtype=object)}
    prediction = xr.DataArray(answer, coordinates, ("row", "statistic"), "prediction", {"level": float(level)})
    return prediction.drop_sel(statistic=_unknown(len(intercept)))


def prediction_columns(prediction: xr.DataArray) -> dict[str, Any]:
    return dict(zip(prediction["statistic"].values, prediction.values.T, strict=True))


def row_columns(fit: xr.DataTree, summary: xr.Dataset) -> dict[str, Any]:
    shares, observed = quantile_shares(summary.attrs["level"], {}), fit.children["observed_data"].dataset
    coefficients, intercept = draws_of(fit)
    x = observed["data"].values
    parts = (_quantiles(x[rows] @ coefficients.T + intercept, shares) for rows in _row_blocks(len(x), len(intercept)))
    columns = dict(zip(_STATISTICS, np.vstack(list(parts)).T, strict=False))
    for name in _unknown(len(intercept)):
        del columns[name]
    return columns | {"residual": observed["target"].values - columns["prediction"]}


def _unknown(draws: int) -> list[str]:
    """One draw has no interval for the mean, and one of no width would read as certainty."""
    return ["lower", "upper"] if draws == 1 else []


def _row_blocks(rows: int, width: int) -> list[slice]:
    step = max(1, _CELLS_AT_ONCE // width)
    return [slice(first, first + step) for first in range(0, rows, step)]


def _quantiles(values: Array, shares: list[float]) -> Array:
    """Of each row. Sorting is vectorised, and selection of several ranks is not."""
    ordered, places = np.sort(values, axis=1), np.multiply(shares, values.shape[1] - 1)
    below, above = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    result: Array = below + places % 1 * (above - below)
    return result


def _errors(fit: xr.DataTree, draws: int) -> Array:
    """(repeat, draw): quantiles of the residuals, spread evenly over the draws with no random numbers."""
    if (residuals := held_out_residuals(fit)) is None:
        return np.zeros((1, draws))
    repeats = -(-_FEWEST_OUTCOMES // draws)
    shares = (0.5 + _GOLDEN * np.arange(repeats * draws)) % 1
    errors: Array = np.quantile(residuals[0], shares, weights=residuals[1], method="inverted_cdf")
    return errors.reshape(repeats, draws)
