"""Two regressions side by side, by the criteria of Ng (2022), section 2.4.1."""

from typing import Any

import numpy as np
import xarray as xr

from rwf.engines.model import config_of
from rwf.errors import InputError, listed
from rwf.plugin import Array
from rwf.summary.agreement import distribution_distances
from rwf.summary.answers import new_table
from rwf.summary.regression.estimates import draws_of
from rwf.summary.views import kind_of

_CELLS_AT_ONCE = 2**21


def compare_regressions(
    trees: list[xr.DataTree], held_out: Any, others: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The variables and the notes. A column that one fit lacks has a coefficient of 0 in all its draws."""
    if any(kind_of(tree) != "regression" for tree in trees):
        raise InputError("One fit is a regression and the other is not. Compare two regressions, or two clusterings.")
    for name in (name for name, value in others.items() if value is not None):
        raise InputError(f"A regression has no clusters, so a comparison takes no --{name}. Leave it out.")
    targets = [config_of(tree)["data"]["target"] for tree in trees]
    if targets[0] != targets[-1]:
        raise InputError(f"One fit predicts {targets[0]!r}, and the other {targets[-1]!r}. Give both one --target.")
    names = [tuple(map(str, tree["posterior"].dataset["column"].values)) for tree in trees]
    columns = {name: place for place, name in enumerate(dict.fromkeys(names[0] + names[-1]))}
    draws, observed, notes = list(map(draws_of, trees)), [tree["observed_data"].dataset for tree in trees], []
    coefficients = [np.zeros((len(intercept), len(columns))) for _, intercept in draws]
    for wide, own, (values, _) in zip(coefficients, names, draws, strict=True):
        wide[:, [columns[name] for name in own]] = values
    if unshared := sorted(set(names[0]) ^ set(names[-1])):
        notes.append(f"Only one fit has {listed(unshared, 6)}; in the other, that counts as never selected.")
    if not np.array_equal(observed[0]["target"].values, observed[-1]["target"].values):
        notes.append("The fits are of different rows, so their squared errors on those are not comparable.")
    fitted = zip(draws, observed, strict=True)
    found: dict[str, Any] = {
        "column": ("column", np.array(list(columns), dtype=object)),
        "selection_probability": (("fit", "column"), [(values != 0).mean(axis=0) for values in coefficients]),
        "median": (("fit", "column"), [np.median(values, axis=0) for values in coefficients]),
        "mean_selected": ("fit", [np.count_nonzero(values) / len(values) for values in coefficients]),
        "squared_error": ("fit", [_error(*fit, rows["data"].values, rows["target"].values) for fit, rows in fitted]),
    }
    if held_out is not None:
        # Once for fits of the same columns, since standard input can be read only once.
        tables = {
            own: new_table(tree, held_out, targets[:1]) for own, tree in dict(zip(names, trees, strict=True)).items()
        }
        notes += dict.fromkeys(f"Held-out rows: {note}" for table in tables.values() for note in table.notes)
        tests = zip(draws, (tables[own].values for own in names), strict=True)
        found["held_out_squared_error"] = ("fit", [_error(*fit, rows[:, :-1], rows[:, -1]) for fit, rows in tests])
    if len(trees) > 1:
        distances, areas = np.array(list(map(distribution_distances, coefficients[0].T, coefficients[1].T))).T
        found |= {"coefficient_distance": ("column", distances), "coefficient_area": ("column", areas)}
        found["mean_coefficient_area"] = areas.mean()
        found["selection_difference"] = np.abs(np.subtract(*found["selection_probability"][1])).mean()
    return found, notes


def _error(coefficients: Array, intercept: Array, x: Array, target: Array) -> float:
    """The mean over draws and rows of the squared error."""
    blocks = np.array_split(np.arange(len(x)), 1 + len(x) * len(intercept) // _CELLS_AT_ONCE)
    total = sum(np.square(x[rows] @ coefficients.T + intercept - target[rows, None]).sum() for rows in blocks)
    return float(total / (len(x) * len(intercept)))
