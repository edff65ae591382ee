"""The tabletop experiment of Broderick, Kulis and Jordan (2013), section 5.1, on generated pictures.

The paper's photographs are not distributed, so these are 12 by 12 drawings of a table and four objects.
Run with a path, it draws the recovered features there.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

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
PENALTY = {"penalty": 10.0}
"""Between what a feature of noise saves and what an object does."""
PUBLISHED = {"BP-means": "6 features", "collapsed BP-means": "5 features", "stepwise K-features": "5 features"}
TITLES = ("The paper", "As published", "With the defaults")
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

    def found_by(self, **engine) -> bool:
        fit = rwf.run(self.x, method="bp-means", engine={"name": "optimize"} | engine, seed=1)
        return self.solved_by(fit["posterior"]["features"].values[0, 0])


def as_published(table: Tabletop, engine: dict[str, bool]) -> bool:
    """From cold starts, with the paper's 1,000 restarts, or 300 for each K."""
    published = {"name": "optimize", "start": "cold", "exhaustive": "collapsed" in engine}
    fit = rwf.run(table.x, method="bp-means", prior=PENALTY, engine=published | engine, seed=1)
    return table.solved_by(fit["posterior"]["features"].values[0, 0])


def figures(full: bool) -> Iterator[tuple[str, ...]]:
    """How often five features are found that fit as well as the planted ones."""
    tables, few = [Tabletop.planted(seed) for seed in range(20)], 20 if full else 5
    for name, engine in ALGORITHMS.items():
        published = sum(as_published(table, engine) for table in tables[:few])
        ours = sum(table.found_by(**engine) for table in tables)
        yield name, PUBLISHED[name], f"{published} of {few}", f"{ours} of 20"


def draw(path: str) -> None:
    table = Tabletop.planted(0)
    figure = Figure(figsize=(7, 3.3), layout="constrained")
    top, bottom = figure.subfigures(2)
    top.suptitle("Five of the 100 rows", fontsize=10)
    for ax, row in zip(top.subplots(1, 5), table.x, strict=False):
        ax.imshow(row.reshape(SIDE, SIDE), cmap="Greys", vmin=0, vmax=1.1)
        ax.set_axis_off()
    bottom.suptitle("The features that bp-means finds", fontsize=10)
    rwf.plot.feature_means(rwf.run(table.x, method="bp-means", draws=100, seed=1), bottom.subplots(), width=SIDE)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(sys.argv[1])
