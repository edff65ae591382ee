"""The rows that can be labelled within a share of errors (Marandon, Rebafka, Roquain and Sokolovska 2022)."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from rwf.errors import InputError, RwfWarning
from rwf.plugin import Array

DEFAULT_ERROR_RATE = 0.05
EVEN_ODDS = 0.5
"""A label that is likelier wrong than right is not sure, however many certain rows would make up for it."""


def checked_error_rate(error_rate: Any) -> float:
    if not isinstance(error_rate, Real) or not 0 <= float(error_rate) < 1:
        raise InputError(f"--error-rate is a share from 0 to below 1, such as 0.05 for 5%, not {error_rate!r}.")
    return float(error_rate)


def surest(uncertainty: Array, error_rate: float) -> Array:
    """A mask of the most rows whose mean uncertainty is at most `error_rate`, among those with even odds or better."""
    order = np.argsort(uncertainty, kind="stable")
    within = np.cumsum(uncertainty[order] - checked_error_rate(error_rate)) <= 1e-12
    sure = np.empty(len(order), bool)
    sure[order] = within & (uncertainty[order] <= max(EVEN_ODDS, error_rate))
    return sure


def sure_rows(summary: xr.Dataset, error_rate: float) -> Array:
    """With a warning where the promise cannot be kept."""
    if "labels" not in summary:
        raise InputError("Only a clustering has rows that are sure of their cluster. Leave out --error-rate.")
    sure = surest(summary["uncertainty"].values, error_rate)
    if not summary.attrs["is_error_rate"]:
        warnings.warn(
            f"This method's uncertainty is no error rate, so far more than {100 * error_rate:g}% of the sure rows may "
            "be in the wrong cluster. For a true error rate, use --method mixture.",
            RwfWarning,
            stacklevel=3,
        )
    return sure
