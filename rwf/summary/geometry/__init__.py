"""A loss on one partition, in NumPy: what summaries need to know of each shape of loss."""

from importlib import import_module
from importlib.util import find_spec

import xarray as xr

from rwf.engines.model import Model, config_of
from rwf.errors import InputError
from rwf.plugin import Array, Loss
from rwf.plugin.registry import registry
from rwf.store.tree import table_of
from rwf.summary.geometry.base import Geometry

__all__ = ["Geometry", "geometry_class", "geometry_of", "model_of"]


def geometry_class(loss: Loss | type[Loss]) -> type[Geometry]:
    """Each shape has a module of its name, which defines one geometry. A plugin's own shape gets the stand-in."""
    name = loss.shape.lower() if find_spec(f"{__name__}.{loss.shape.lower()}") else "plain"
    module = import_module(f"{__name__}.{name}")
    own = (kind for kind in vars(module).values() if isinstance(kind, type) and kind.__module__ == module.__name__)
    return next(kind for kind in own if issubclass(kind, Geometry))


def geometry_of(model: Model, labels: Array) -> Geometry:
    return geometry_class(model.loss)(model, labels)


def model_of(fit: xr.DataTree) -> Model:
    """The model that made a fit. Raises `InputError` if its plugins are not at hand."""
    config = config_of(fit)
    if "loss" not in config:
        raise InputError("These draws come with no model. Use a fit that rwf.run made.")
    loss, prior = (registry().rebuild(section, config[section]) for section in ("loss", "prior"))
    return Model.of(table_of(fit), loss, prior, config["data"]["standardize"])
