"""Mixtures as plain arrays and text, and the way back."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rwf.mixture.model import Mixture
from rwf.mixture.shares import Shares
from rwf.plugin import Array, Block, Form
from rwf.plugin.registry import registry


def mixtures_as_arrays(mixtures: Sequence[Mixture]) -> xr.Dataset:
    """Each form's settings as JSON, in which an array is its place in `values`. Forms share most of theirs."""
    values: list[Array] = []
    places: dict[int, tuple[Array, dict[str, Any]]] = {}

    def placed(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value.item()
        if id(value) not in places:
            places[id(value)] = value, {"at": sum(map(len, values)), "shape": value.shape, "dtype": value.dtype.str}
            values.append(value.astype(float).ravel())
        return places[id(value)][1]

    def described(mixture: Mixture) -> dict[str, Any]:
        blocks = [
            {"family": block.family.name, "columns": block.columns, "state": block.family.state(), "overall": overall}
            for block, overall in zip(mixture.form.blocks, mixture.overall, strict=True)
        ]
        plain = {"wild_share": mixture.outlier_share, "dtype": np.dtype(mixture.dtype).name}
        return {"blocks": blocks, "scale": mixture.form.scale, "owners": mixture.shares.owners} | plain

    settings = [json.dumps(described(mixture), default=placed) for mixture in mixtures]
    variables = {
        "name": ("form", np.array([mixture.form.name for mixture in mixtures], object)),
        "settings": ("form", np.array(settings, object)),
        "values": ("value", np.concatenate(values)),
    }
    return xr.Dataset(variables)


def mixtures_of(arrays: Any) -> list[Mixture]:
    """The inverse of `mixtures_as_arrays`. Raises `InputError` if a family's plugin is not at hand."""
    values = np.asarray(arrays["values"].values)

    def array(spelled: dict[str, Any]) -> Any:
        if spelled.keys() != {"at", "shape", "dtype"}:
            return spelled
        own = values[spelled["at"] : spelled["at"] + int(np.prod(spelled["shape"]))]
        return own.reshape(spelled["shape"]).astype(spelled["dtype"])

    def rebuilt(name: str, settings: Mapping[str, Any]) -> Mixture:
        stored, outliers = settings["blocks"], settings["wild_share"]
        families = [registry().find("family", block["family"]).from_state(block["state"]) for block in stored]
        blocks = tuple(Block(own, block["columns"]) for own, block in zip(families, stored, strict=True))
        shares = Shares(Shares.prior_rows * bool(outliers), settings.get("owners"))
        form, overall = Form(name, blocks, settings.get("scale", name)), tuple(block["overall"] for block in stored)
        return Mixture(form, shares, overall, outliers, np.dtype(settings["dtype"]).type)

    forms = zip(arrays["name"].values, arrays["settings"].values, strict=True)
    return [rebuilt(str(name), json.loads(str(settings), object_hook=array)) for name, settings in forms]
