"""The figures of all rows. A fit of a table beyond memory holds a sample, and has these in its group `all_rows`."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from rwf.engines.mixture.census import uncertainty_bins
from rwf.errors import InputError, counted
from rwf.plugin import Array
from rwf.store.schema import ALL_ROWS
from rwf.summary.sure import EVEN_ODDS, checked_error_rate


def is_sampled(fit: xr.DataTree) -> bool:
    return ALL_ROWS in fit.children


def sample_notice(fit: xr.DataTree) -> str:
    sample, rows = fit["input"].sizes["input_row"], counted(fit[ALL_ROWS].attrs["rows"], "row")
    return f"The table was read in parts, and the fit holds a sample of {sample:,} of its {rows}."


def require_all_rows(fit: xr.DataTree, what: str, mend: str = "") -> None:
    """Refuse what the sample would answer as if it were the table."""
    if is_sampled(fit):
        whole = "cluster again with --set data.in_memory=true."
        mend = f"{mend}, or {whole}" if mend else whole.capitalize()
        raise InputError(f"{what} needs every row. {sample_notice(fit)} {mend}")


def expected_errors(summary: xr.Dataset) -> Array:
    """By cluster, the sum of its rows' uncertainty."""
    if "expected_errors" in summary:
        return summary["expected_errors"].values
    return np.bincount(summary["labels"].values, summary["uncertainty"].values)


def of_all_rows(summary: xr.Dataset, fit: xr.DataTree, order: Array) -> xr.Dataset:
    """What is by cluster becomes that of all rows. `order` has each cluster's number in the draws."""
    census, summary = fit[ALL_ROWS].to_dataset().isel(cluster=order), summary.copy()
    summary["sample_size"] = summary["size"]
    found = {name: census[name].values for name in census}
    found["weighted_share"] = found["weight"] / found["weight"].sum()
    names = {"size": "size", "weighted_share": "weighted_share", "center": "centers", "mean": "labelled_centers"}
    for name, stored in (names | {"level_share": "labelled_level_shares"}).items():
        if name in summary and stored in found:
            summary[name] = summary[name].dims, found[stored]
    summary["expected_errors"] = "cluster", found["expected_errors"]
    note = f"{sample_notice(fit)} Sizes, means and their intervals are of all rows, and the rest is of the sample."
    return summary.assign_attrs(notes=[*summary.attrs["notes"], note], rows=census.attrs["rows"])


@dataclass(frozen=True)
class SureLimit:
    """`surest` for rows that are never all at hand. It takes whole bins of uncertainty, so it errs on the safe side."""

    bins: int
    rows: int

    @classmethod
    def of(cls, fit: xr.DataTree, error_rate: float) -> "SureLimit":
        rows, errors = (fit[ALL_ROWS].dataset[name].values for name in ("bin_rows", "bin_errors"))
        within = np.cumsum(errors - checked_error_rate(error_rate) * rows) <= 1e-12
        bins = min(int(np.cumprod(within).sum()), int(uncertainty_bins(np.array(max(EVEN_ODDS, error_rate)))))
        return cls(bins, int(rows[:bins].sum()))

    def allows(self, uncertainty: Array) -> Array:
        return uncertainty_bins(uncertainty) < self.bins
