"""The shares and parameters of a table beyond memory. Its draws are centred on all rows, so they need no row."""

import numpy as np
import pandas as pd

from rwf.errors import InputError
from rwf.plugin import Array
from rwf.store.schema import ALL_ROWS
from rwf.summary.findings import Findings
from rwf.summary.geometry.likelihood import MixtureGeometry
from rwf.summary.partition.estimate import check_options


def shares_of(findings: Findings, level: float) -> pd.DataFrame:
    return pd.DataFrame(_estimates(findings, "shares", level)).rename_axis("cluster")


def parameters_of(findings: Findings, level: float) -> pd.DataFrame:
    """The means of numbers and the shares of levels, in the order of the columns."""
    if not (table := findings.table) or "centers" not in findings.fit[ALL_ROWS]:
        raise InputError("This table is too wide for an interval of every parameter. Use `describe`.")
    means = _estimates(findings, "centers", level)
    shares = _estimates(findings, "level_shares", level) if table.levels else {}
    lines, places = [], iter(range(sum(map(len, table.levels.values()))))
    for column, name in enumerate(table.columns):
        for own in table.levels.get(name, [None]):
            found, place = (means, column) if own is None else (shares, next(places))
            lines += [
                (at, name, own, *(part[at, place] for part in found.values())) for at in range(len(findings.sizes))
            ]
    frame = pd.DataFrame(lines, columns=["cluster", "column", "level", *means])
    return frame.sort_values("cluster", kind="stable", ignore_index=True)


def _estimates(findings: Findings, name: str, level: float) -> dict[str, Array]:
    """One best fit gives no interval."""
    check_options("vi", level)
    geometry = findings.estimate.geometry
    assert isinstance(geometry, MixtureGeometry)
    estimate = findings.fit[ALL_ROWS].dataset[name].values[geometry.order]
    draws = findings.fit["posterior"].dataset[name].values[0][:, geometry.order]
    ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    low, high = ends if len(draws) > 1 else ends * np.nan
    return {"estimate": estimate, "low": np.minimum(low, estimate), "high": np.maximum(high, estimate)}
