"""Tries at the best allocation under one set of weights: from given starts, afresh, and for each K in turn."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from rwf.engines.features.orientation import with_hidden_base
from rwf.engines.features.space import MOST_FEATURES, FeatureCosts, FeatureFit, loaded, rooms, unloaded
from rwf.engines.randomness import uniforms
from rwf.errors import InputError
from rwf.execution.batches import Halted
from rwf.plugin import Array
from rwf_kernels import random
from rwf_kernels.compiler import compile_kernel

Mapper: TypeAlias = Callable[[Callable[[Any], FeatureFit], Iterable[Any]], Iterable[FeatureFit]]

SAMPLE = 2000
"""Of a longer table, the costly moves see this many rows. Their best result is then refined on all."""
_AT_ONCE = 32
_KEPT = 3
_FOR_A_BASE = 0.02


@dataclass(frozen=True)
class FeatureSearch:
    x: Array
    weights: Array
    costs: FeatureCosts
    stop: Array
    key: tuple[int, int, int]
    """The seed, chain and step of the random numbers."""
    cold: bool = False
    collapsed: bool = False
    max_sweeps: int = 20
    map: Mapper = map
    """How tries are shared among threads."""
    exhaustive: bool = False

    def capped(self, most: int) -> Self:
        return replace(self, costs=FeatureCosts.capped(most, self.costs.size))

    def best(self, starts: Sequence[FeatureFit], fresh: int, thorough: bool = True) -> list[FeatureFit]:
        """The best few distinct results, best first, of the `starts` and of `fresh` tries from the base alone."""
        tries: list[tuple[FeatureFit | None, bool]] = [(start, thorough and len(self.x) <= SAMPLE) for start in starts]
        if fresh and len(self.x) > SAMPLE and not self.cold:
            tries.append((self._extended(self._sample().best([], fresh)[0].means), False))
        else:
            tries += [(None, True)] * fresh
        found: list[FeatureFit] = []
        for first in range(0, len(tries), _AT_ONCE):
            attempts = range(first, min(first + _AT_ONCE, len(tries)))
            found = self._distinct([*found, *self.map(lambda attempt: self._try(*tries[attempt], attempt), attempts)])
        return found

    def stepwise(self, starts: Sequence[FeatureFit], fresh: int, thorough: bool = True) -> list[FeatureFit]:
        """The best of K-features for K = 1, 2 and so on, up to the first whose objective is no better than the last."""
        path: list[FeatureFit] = []
        for count in range(1, self.costs.most + 1):
            known = [start for start in starts if start.count == count]
            if not self.cold and (thorough or not known):
                known.append(path[-1] if path else self.base())
            path.append(self.capped(count).best(known, fresh, thorough)[0])
            if len(path) > 1 and self.costs.objective(path[-1]) >= self.costs.objective(path[-2]):
                break
        return path

    def base(self) -> FeatureFit:
        """One feature that every row has. The kernel finds its mean."""
        return FeatureFit(np.ones((len(self.x), 1), np.int8), np.zeros((1, self.x.shape[1])))

    def _try(self, start: FeatureFit | None, thorough: bool, attempt: int) -> FeatureFit:
        """A base that is split between a feature and its complement lets a stray row take it twice, or not at all.

        That gains a little loss and makes every mean unreadable, so it is undone unless it gains more.
        """
        found = self._descend(start, thorough, attempt)
        if self.cold or (based := with_hidden_base(found, self.costs)) is None:
            return found
        based = replace(self, cold=True)._descend(based, False, attempt)
        return based if self.costs.objective(based) <= self.costs.objective(found) + _FOR_A_BASE * found.loss else found

    def _descend(self, start: FeatureFit | None, thorough: bool, attempt: int) -> FeatureFit:
        from rwf_kernels.cpu.features import search, state

        effort = search.PUBLISHED if self.cold else search.THOROUGH if thorough else search.LIGHT
        options = search.Options(effort, self.cold and start is None, self.collapsed, self.max_sweeps, self.exhaustive)
        start, (rows, columns) = start or self.base(), self.x.shape
        count_cost = np.append(self.costs.count, np.inf)  # a start may be one feature past the cap
        problem = state.Problem(self.x, self.weights, count_cost, self.costs.size, self.stop)
        stream = random.stream_of(*self.key, random.SEEDS, attempt)
        for room in rooms(start.count):
            fit, kept = loaded(start, room), state.new_fit(rows, columns, room)
            work, candidates = state.new_work(rows, columns, room), np.empty((2, rows), np.int8)
            loss = compile_kernel(search.search)(problem, fit, kept, work, candidates, options, stream)
            if self.stop[0]:
                raise Halted
            if not fit.tally[state.OUTGROWN]:
                return unloaded(fit, columns, loss)
        raise InputError(
            f"A fit needs more than {MOST_FEATURES} features, which is the limit. "
            "Raise prior.penalty, or leave it out to have it chosen."
        )

    def _distinct(self, found: list[FeatureFit]) -> list[FeatureFit]:
        """Allocations that differ only in order or by complements have one objective, and so count as one."""
        if len(found) == 1:
            return found
        kept: list[tuple[float, FeatureFit]] = []
        for objective, allocation in sorted(((self.costs.objective(one), one) for one in found), key=lambda x: x[0]):
            if not kept or objective - kept[-1][0] > 1e-9 * allocation.loss:
                kept.append((objective, allocation))
        return [allocation for _, allocation in kept[:_KEPT]]

    def _sample(self) -> Self:
        chances = uniforms(random.Substream(*self.key, random.ORDER), len(self.x))
        rows = np.sort(np.argsort(chances + (self.weights == 0))[:SAMPLE])
        weights = self.weights[rows] * (self.weights.sum() / max(self.weights[rows].sum(), 1e-300))
        size_cost = self.costs.size[np.ceil(np.linspace(0, len(self.x), SAMPLE + 1)).astype(int)]
        return replace(self, x=self.x[rows], weights=weights, costs=FeatureCosts(self.costs.count, size_cost))

    def _extended(self, means: Array) -> FeatureFit:
        return FeatureFit(assigned(self.x, means, self.stop), means)


def assigned(x: Array, means: Array, stop: Array) -> Array:
    """The features whose means sum to each row best, as far as flips of one or two at a time can tell."""
    from rwf_kernels.cpu.features import state, sweeps

    (rows, columns), count = x.shape, len(means)
    if not count:
        return np.zeros((rows, 0), np.int8)
    # Rounded least squares is a better start than no features, since means are seldom orthogonal.
    fit = loaded(FeatureFit((x @ np.linalg.pinv(means) > 0.5).astype(np.int8), means), count)
    fit.sizes[:] += 1  # as if another row held each, so that none is taken for dead
    problem = state.Problem(x, np.ones(rows), np.zeros(count + 2), np.zeros(rows + 2), stop)
    compile_kernel(sweeps.assign)(problem, fit, state.new_work(rows, columns, count))
    has: Array = fit.has
    return has
