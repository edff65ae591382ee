"""What the partition engines ask of a loss, with one file for each shape."""

from rwf.engines.partition.shapes.base import Shape
from rwf.engines.partition.shapes.bregman import Bregman
from rwf.engines.partition.shapes.pairwise import Pairwise
from rwf.engines.partition.shapes.scaled import Scaled

__all__ = ["SHAPES", "Shape"]

SHAPES: dict[str, Shape] = {"Bregman": Bregman(), "pairwise": Pairwise(), "scaled": Scaled()}
