"""The tabletop experiment of Broderick, Kulis and Jordan (2013), section 5.1, on generated pictures.

The paper's photographs are not distributed, so these are 12 by 12 drawings of a table and four objects.
Run it to print the comparison; with a path, it also draws the recovered features there.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np

import rwf

SIDE, NOISE = 12, 0.1
_DRAWING = """
............
..a....bbbb.
.aaa...b..b.
aaaaa..b..b.
.......bbbb.
............
............
.cc......d..
.cc......d..
.cc....ddddd
.cccc....d..
.........d..
"""
PIXELS = np.array(list(_DRAWING.replace("\n", "")))
TABLE = 0.3 + 0.2 * (np.arange(SIDE * SIDE) // SIDE % 3 == 0)
MEANS = np.array([TABLE, *(0.5 * (letter == PIXELS) for letter in "abcd")])
ALGORITHMS = {"BP-means": {}, "collapsed BP-means": {"collapsed": True}, "stepwise K-features": {"stepwise": True}}


@dataclass(frozen=True)
class Tabletop:
    x: np.ndarray
    has: np.ndarray

    @classmethod
    def planted(cls, seed: int, rows: int = 100) -> "Tabletop":
        """Each object is in a picture with probability one half."""
        generator = np.random.default_rng(seed)
        has = np.column_stack([np.ones(rows), generator.random((rows, 4)) < 0.5])
        return cls(has @ MEANS + generator.normal(0, NOISE, (rows, SIDE * SIDE)), has)

    def residual(self, has: np.ndarray) -> float:
        """The least sum of squares that an allocation allows."""
        return float(np.square(self.x - has @ np.linalg.lstsq(has, self.x)[0]).sum())

    def solved_by(self, has: np.ndarray) -> bool:
        """Five features that fit at least as well as the planted ones."""
        has = has[:, has.any(axis=0)].astype(float)
        return has.shape[1] == len(MEANS) and self.residual(has) <= self.residual(self.has) * (1 + 1e-9)
