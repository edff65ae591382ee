"""The tables that the judge learns from: public ones with known classes, variants of those, and generated ones."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from generated import RECIPES, Labelled

VARIANTS = {"tables": 7, "curves": 2, "embeddings": 6}
_FEWEST_ROWS = 12


class Task(NamedTuple):
    shelf: str
    """A folder of public sets, or a recipe."""
    name: str
    """Tasks of one name are left out of training together."""
    variant: int = 0

    @property
    def is_public(self) -> bool:
        return self.shelf in VARIANTS

    def make(self, reference: Path) -> Labelled:
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), self.variant])
        if not self.is_public:
            return next(recipe for recipe in RECIPES if recipe.__name__ == self.shelf)(rng)
        table, classes = _read(next((reference / self.shelf).glob(f"{self.name}.*")))
        return _varied(table, classes, self.shelf == "tables", rng) if self.variant else (table, classes)


def tasks(reference: Path) -> Iterator[Task]:
    for shelf, variants in VARIANTS.items():
        for path in sorted(path for path in (reference / shelf).iterdir() if path.suffix in (".gz", ".npz")):
            yield from (Task(shelf, path.name.partition(".")[0], variant) for variant in range(variants + 1))
    for recipe, count in RECIPES.items():
        yield from (Task(recipe.__name__, f"{recipe.__name__}-{number}") for number in range(count))


def _read(path: Path) -> Labelled:
    if path.suffix == ".npz":
        stored = np.load(path)
        return pd.DataFrame(stored["embedding"].astype("float32")).add_prefix("e"), pd.factorize(stored["classes"])[0]
    table = pd.read_csv(path, keep_default_na=False, na_values=[""])
    return table.drop(columns="class"), pd.factorize(table["class"])[0]


def _varied(table: pd.DataFrame, classes: np.ndarray, some_columns: bool, rng: np.random.Generator) -> Labelled:
    """Another real task from the same set: some of its classes, thinned unevenly, and some of its columns."""
    large = np.flatnonzero(np.bincount(classes[classes >= 0]) >= _FEWEST_ROWS)
    kept, chances = rng.permutation(large)[: rng.integers(2, max(len(large), 2) + 1)], np.zeros(classes.max() + 2)
    chances[kept], chances[-1] = rng.uniform(0.4, 1, len(kept)), 0.5 * len(kept) / len(large)
    rows = rng.permutation(np.flatnonzero(rng.random(len(table)) < chances[classes]))
    rows, columns = rows[: rng.choice([300, 700, 1500]) if some_columns else 2500], table.columns
    if some_columns:
        columns = rng.permutation(columns)[: max(3, round(rng.uniform(0.5, 1) * len(columns)))]
    return table.iloc[rows][columns].reset_index(drop=True), classes[rows]
