"""What a fit keeps of its search and of its forms, as plain arrays, and the way back from them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rwf.engines.finite.choice import Support, leader
from rwf.engines.finite.em import Mixture
from rwf.engines.finite.fitting import labels_under
from rwf.engines.finite.search import Search
from rwf.engines.likelihood.optima import Optimum
from rwf.plugin import Array, Block, Form
from rwf.plugin.registry import registry


def search_group(search: Search, found: Support) -> xr.Dataset:
    """The support for each number of clusters, with the labels of the best fit there."""
    counts = sorted(found.support)
    fits = [leader(search.fits_at(count)) for count in counts]
    labels = labels_under(fits, search.table.x)
    variables = {
        "support": ("n_clusters", [found.support[count] for count in counts]),
        "agreement": ("n_clusters", [found.agreement[count] for count in counts]),
        "best_form": ("n_clusters", np.array([fit.form.name for fit in fits], object)),
        "best_labels": (("n_clusters", "row"), labels),
    }
    attributes = {"chosen": found.chosen, "evidence": found.evidence(len(search.rows)), "runners_up": found.runners_up}
    return xr.Dataset(
        variables, {"n_clusters": counts}, attributes | {"families": json.dumps(search.design.treatments)}
    )


def forms_group(optima: Sequence[Optimum]) -> xr.Dataset:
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
        return {"blocks": blocks, "wild_share": mixture.wild_share, "dtype": np.dtype(mixture.dtype).name}

    settings = [json.dumps(described(optimum.mixture), default=placed) for optimum in optima]
    variables = {
        "name": ("form", np.array([optimum.mixture.form.name for optimum in optima], object)),
        "settings": ("form", np.array(settings, object)),
        "values": ("value", np.concatenate(values)),
    }
    return xr.Dataset(variables)


def mixtures_of(group: Any) -> list[Mixture]:
    """The inverse of `forms_group`. Raises `InputError` if a family's plugin is not at hand."""
    values = np.asarray(group["values"].values)

    def array(spelled: dict[str, Any]) -> Any:
        if spelled.keys() != {"at", "shape", "dtype"}:
            return spelled
        own = values[spelled["at"] : spelled["at"] + int(np.prod(spelled["shape"]))]
        return own.reshape(spelled["shape"]).astype(spelled["dtype"])

    def rebuilt(name: str, settings: Mapping[str, Any]) -> Mixture:
        blocks = settings["blocks"]
        families = [registry().find("family", block["family"]).from_state(block["state"]) for block in blocks]
        form = Form(name, tuple(Block(own, block["columns"]) for own, block in zip(families, blocks, strict=True)))
        overall = tuple(block["overall"] for block in blocks)
        return Mixture(form, overall, settings["wild_share"], np.dtype(settings["dtype"]).type)

    forms = zip(group["name"].values, group["settings"].values, strict=True)
    return [rebuilt(str(name), json.loads(str(settings), object_hook=array)) for name, settings in forms]
