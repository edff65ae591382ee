"""The kinds of draws, and what each must answer. Summary, export, prediction and report go through this."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, Protocol, cast

from rwf.errors import InputError
from rwf.summary.blocks import Block

if TYPE_CHECKING:
    import xarray as xr

    from rwf.data import Table

Detail = Literal["brief", "full", "report"]
"""The end of `rwf run`, `rwf summary`, and `rwf report`."""

_VIEWS = {"labels": "partition", "features": "features", "coefficients": "regression"}
"""For the variable of `posterior` that marks a kind, the module or package that is its view."""


class View(Protocol):
    def summarize(self, fit: "xr.DataTree", **options: Any) -> "xr.Dataset": ...

    def predict(self, fit: "xr.DataTree", new_rows: "Table", **options: Any) -> "xr.DataArray":
        """With dimensions `row` and one more. The caller labels the rows."""

    def row_columns(self, fit: "xr.DataTree", summary: "xr.Dataset") -> dict[str, Any]:
        """What an export adds: for each new column, one value for each kept row."""

    def prediction_columns(self, prediction: "xr.DataArray") -> dict[str, Any]:
        """The same for `rwf predict`."""

    def blocks(self, fit: "xr.DataTree", summary: "xr.Dataset", detail: Detail) -> list[Block]:
        """What is particular to this kind. The caller adds the notes, the settings and the engine's meaning."""


def view_of(fit: "xr.DataTree") -> View:
    if "stream" in fit.children:
        return cast(View, import_module("rwf.summary.stream"))
    for variable, module in _VIEWS.items():
        if "posterior" in fit.children and variable in fit["posterior"]:
            return cast(View, import_module(f"rwf.summary.{module}"))
    raise InputError("This tree holds no draws. Give what rwf.run, rwf.open or rwf.from_labels returned.")
