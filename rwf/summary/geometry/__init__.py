"""A loss on one partition, in NumPy: what summaries need to know of each shape of loss."""

from importlib import import_module

from rwf.engines.model import Model
from rwf.plugin import Array
from rwf.summary.geometry.base import Geometry

__all__ = ["Geometry", "geometry_of"]


def geometry_of(model: Model, labels: Array) -> Geometry:
    """Each shape has a module of its name, with a class of its name."""
    shape = model.loss.shape
    geometry: Geometry = getattr(import_module(f"{__name__}.{shape.lower()}"), shape.capitalize())(model, labels)
    return geometry
