"""A few rules that place a row: a classification tree (Breiman and others 1984), pruned to the fewest errors.

Every row meets exactly one rule. At each split, missing cells go to the side that suits them, or else to the larger.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rwf.data import Table
from rwf.data.categories import UNTICKED
from rwf.plugin import Array
from rwf.summary.labels import members
from rwf.summary.profile import profiles

Cells = Mapping[str, Array]
"""By column: numbers or the codes of levels, and NaN."""
_HELD_OUT, _MOST_ROWS, _MOST_COLUMNS = 0.25, 6000, 40
_OVERGROWTH = 3
"""A split may pay only after the next, so the tree grows to this many times its leaves before it is pruned."""
_RULE_ROWS, _RULE_SHARE = 1.5, 0.007
"""A further rule must put right more than so many rows, and more than this share of them."""
_ROUNDING_LOSS = 0.003
"""The share of a split's gain that may be given up for a rounder threshold."""


class Condition(NamedTuple):
    """On a number, low < value ≤ high. On a category, one of the `levels`."""

    missing: bool
    low: float = -math.inf
    high: float = math.inf
    levels: frozenset[int] | None = None

    def holds(self, values: Array) -> Array:
        met = (values > self.low) & (values <= self.high) if self.levels is None else np.isin(values, [*self.levels])
        return np.where(np.isnan(values), self.missing, met)

    def within(self, other: "Condition") -> "Condition":
        levels = None if self.levels is None or other.levels is None else self.levels & other.levels
        return Condition(self.missing and other.missing, max(self.low, other.low), min(self.high, other.high), levels)


class Rule(NamedTuple):
    cluster: int
    conditions: dict[str, Condition]


@dataclass(frozen=True)
class RuleSet:
    rules: list[Rule]
    """In the order of their clusters."""
    held_out: Array
    """For each of the fit's rows, whether it had no part in making the rules."""
    met: Array
    """For each of the fit's rows, its rule."""
    agrees: Array
    """For each of the fit's rows, whether its rule gives its cluster."""

    @property
    def agreement(self) -> float:
        return float(self.agrees[self.held_out].mean()) if self.held_out.any() else math.nan

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for rule in self.rules for name in rule.conditions))


def rules_for(table: Table, labels: Array, leaves: int | None = None) -> RuleSet:
    """By default, at most two for each cluster, or else 8."""
    clusters, random = int(labels.max()) + 1, np.random.default_rng(0)
    leaves, share = leaves or max(8, 2 * clusters), min(1 - _HELD_OUT, _MOST_ROWS / len(labels))
    fitted = np.concatenate([random.permutation(own)[: math.ceil(share * len(own))] for own in members(labels)])
    some, names = replace(table, values=table.values[fitted], row_weights=None), table.columns
    if len(names) > _MOST_COLUMNS:
        names = tuple(column.name for column in profiles(some, labels[fitted])[:_MOST_COLUMNS])
    root = _grown(_Splitter(table, cells_of(some, names), labels[fitted]), _OVERGROWTH * leaves)
    cost = max(_RULE_ROWS, _RULE_SHARE * len(fitted))
    _, rules = min(_prunings(root, {}, leaves).values(), key=lambda pruned: pruned[0] + cost * len(pruned[1]))
    rules.sort(key=lambda rule: rule.cluster)
    met = rules_met(rules, cells_of(table, {name for rule in rules for name in rule.conditions}), len(labels))
    held_out = np.ones(len(labels), bool)
    held_out[fitted] = False
    return RuleSet(rules, held_out, met, np.array([rule.cluster for rule in rules])[met] == labels)


def cells_of(table: Table, names: Sequence[str] | set[str]) -> Cells:
    """An empty tick box is an empty cell, as it is in a database."""
    cells = {}
    for name in names:
        column = table.values[:, [table.columns.index(name)]]
        cells[name] = (column if isinstance(column, np.ndarray) else column.toarray())[:, 0]
        if UNTICKED in (levels := table.levels.get(name, ())):
            cells[name] = np.where(cells[name] == levels.index(UNTICKED), np.nan, cells[name])
    return cells


def rules_met(rules: Sequence[Rule], cells: Cells, rows: int) -> Array:
    met = np.zeros(rows, np.intp)
    for place, rule in enumerate(rules):
        met[np.all([np.ones(rows, bool), *(own.holds(cells[name]) for name, own in rule.conditions.items())], 0)] = (
            place
        )
    return met


class _Split(NamedTuple):
    gain: float
    column: str
    sides: tuple[Condition, Condition]


@dataclass
class _Node:
    rows: Array
    counts: Array
    split: _Split | None
    children: list["_Node"] = field(default_factory=list)


class _Splitter:
    def __init__(self, table: Table, cells: Cells, labels: Array) -> None:
        self.cells, self.labels, self._table, self._clusters = cells, labels, table, int(labels.max()) + 1

    def node(self, rows: Array) -> _Node:
        counts = np.bincount(self.labels[rows], minlength=self._clusters)
        splits = (
            (split for name in self.cells for split in self._splits(name, rows)) if counts.max() < len(rows) else ()
        )
        return _Node(rows, counts, max(splits, key=lambda split: split.gain, default=None))

    def _splits(self, name: str, rows: Array) -> Iterator[_Split]:
        values, labels = self.cells[name][rows], self.labels[rows]
        known = ~np.isnan(values)
        distinct, places = np.unique(values[known], return_inverse=True)
        cells = np.bincount(places * self._clusters + labels[known], minlength=len(distinct) * self._clusters)
        counts, missing = cells.reshape(-1, self._clusters), np.bincount(labels[~known], minlength=self._clusters)
        if name not in self._table.levels:
            if len(distinct) > 1:
                gains, missing_first = _gains(counts, missing)
                best, cut = int(gains[:-1].argmax()), _threshold(distinct, gains[:-1])
                below = bool(missing_first[best])
                yield _Split(gains[best], name, (Condition(below, high=cut), Condition(not below, low=cut)))
            return
        shares, every = counts / counts.sum(axis=1, keepdims=True), frozenset(range(len(self._table.levels[name])))
        for key in [distinct] if name in self._table.ordered else shares.T[counts.any(axis=0)]:
            if len(order := np.argsort(key, kind="stable")):
                gains, missing_first = _gains(counts[order], missing)
                best = int(gains.argmax())
                first, second = (frozenset(map(int, part)) for part in np.split(distinct[order], [best + 1]))
                if name in self._table.ordered and second:
                    first, second = frozenset(range(max(first) + 1)), every - frozenset(range(max(first) + 1))
                named = second if missing_first[best] else first
                yield _Split(gains[best], name, (Condition(False, levels=named), Condition(True, levels=every - named)))


def _gains(counts: Array, missing: Array) -> tuple[Array, Array]:
    """The fall in Gini impurity from a cut after each line of `counts`, and whether missing cells then go before it."""

    def purity(part: Array) -> Array:
        return np.asarray(np.einsum("...k,...k", part, part) / np.maximum(part.sum(axis=-1), 1))

    before, total = np.cumsum(counts, axis=0), counts.sum(axis=0) + missing
    last = purity(before) + purity(total - before) - purity(total)
    if not missing.any():
        return last, 2 * before.sum(axis=1) >= total.sum()
    first = purity(before + missing) + purity(total - before - missing) - purity(total)
    return np.maximum(first, last), first > last


def _threshold(distinct: Array, gains: Array) -> float:
    """The roundest number in the middle half of the stretch that is about as good as the best cut."""
    best, worse = int(gains.argmax()), np.flatnonzero(gains < (1 - _ROUNDING_LOSS) * gains.max())
    low, high = distinct[worse[worse < best].max(initial=-1) + 1], distinct[worse[worse > best].min(initial=len(gains))]
    middle, reach = float(low / 2 + high / 2), float(high / 4 - low / 4)
    coarse = -math.floor(math.log10(max(abs(low), abs(high)))) - 1
    rounded = (round(middle * half, digits) / half for digits in range(coarse, coarse + 17) for half in (1, 2))
    cut = next((own for own in rounded if abs(own - middle) <= reach and own < high), float(low))
    return float(math.floor(cut)) if not (distinct % 1).any() else cut + 0.0


def _grown(splitter: _Splitter, leaves: int) -> _Node:
    open_nodes = [root := splitter.node(np.arange(len(splitter.labels)))]
    while len(open_nodes) < leaves:
        gains = [node.split.gain if node.split else 0.0 for node in open_nodes]
        node = open_nodes.pop(int(np.argmax(gains)))
        if not node.split or node.split.gain < 1e-9:
            break
        first = node.split.sides[0].holds(splitter.cells[node.split.column][node.rows])
        node.children = [splitter.node(node.rows[side]) for side in (first, ~first)]
        open_nodes += node.children
    return root


def _prunings(node: _Node, conditions: dict[str, Condition], most: int) -> dict[int, tuple[int, list[Rule]]]:
    """By their number, the rules below a node that make the fewest errors, and those errors."""
    best = {1: (int(len(node.rows) - node.counts.max()), [Rule(int(node.counts.argmax()), conditions)])}
    if node.children and node.split:
        name = node.split.column
        first, second = (
            _prunings(child, conditions | {name: side.within(conditions.get(name, side))}, most).values()
            for child, side in zip(node.children, node.split.sides, strict=True)
        )
        for errors, rules in ((a + b, [*ours, *theirs]) for a, ours in first for b, theirs in second):
            if len(rules) <= most and errors < best.get(len(rules), (math.inf,))[0]:
                best[len(rules)] = errors, rules
    return best
