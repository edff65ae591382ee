"""The kinds of draws, and what each must answer. Summary, export, prediction and report go through this."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

from rwf.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from rwf.data import Table


_KINDS = {"labels": "partition", "features": "features", "coefficients": "regression"}
"""For the variable of `posterior` that marks a kind, the name of its modules in `summary` and `reporting`."""


class View(Protocol):
    def summarize(self, fit: "xr.DataTree", **options: Any) -> "xr.Dataset": ...

    def predict(self, fit: "xr.DataTree", new_rows: "Table", **options: Any) -> "xr.DataArray":
        """With dimensions `row` and one more. The caller labels the rows."""

    def row_columns(self, fit: "xr.DataTree", summary: "xr.Dataset") -> dict[str, Any]:
        """What an export adds: for each new column, one value for each kept row."""

    def prediction_columns(self, prediction: "xr.DataArray") -> dict[str, Any]:
        """The same for `rwf predict`."""


def kind_of(fit: "xr.DataTree") -> str:
    if "stream" in fit.children:
        return "stream"
    for variable, kind in _KINDS.items():
        if "posterior" in fit.children and variable in fit["posterior"]:
            return kind
    raise InputError("This tree holds no draws. Give what rwf.run, rwf.open or rwf.from_labels returned.")


def view_of(fit: "xr.DataTree") -> View:
    return cast(View, import_module(f"rwf.summary.{kind_of(fit)}"))
