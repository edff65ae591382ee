"""The state of one pass over rows, which a draw of the sequential engine and a stream both are."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from rwf.engines.conjugate.clusters import MarginalLikelihood
from rwf.execution.batches import Halted
from rwf.plugin import Array
from rwf_kernels import random
from rwf_kernels.cpu.conjugate import sequential
from rwf_kernels.cpu.conjugate.sequential import CLUSTERS, CROWDED, MERGE, PRUNE, ROWS, Ledger, PassRules, new_ledger

_WORK = 10**8
"""Statistics that one call of the kernel may read, so that Ctrl-C is heard between calls."""


class MergeOrPrune(NamedTuple):
    """After `rows` rows, a cluster was merged `into` another or, if that is None, pruned."""

    rows: int
    cluster: int
    into: int | None


class OnePass:
    def __init__(self, likelihood: MarginalLikelihood, rules: PassRules, key: random.Substream) -> None:
        self.likelihood, self.rules, self.key = likelihood, rules, key
        self.ledger = new_ledger(16, len(likelihood.empty))

    @property
    def rows(self) -> int:
        return int(self.ledger.tally[ROWS])

    @property
    def count(self) -> int:
        return int(self.ledger.tally[CLUSTERS])

    @property
    def pulls(self) -> Array:
        """Each cluster's weight under the prior."""
        return (self.ledger.mass if self.rules.soft else self.ledger.sizes)[: self.count] - self.rules.discount

    @property
    def concentration(self) -> float:
        rules = self.rules._replace(discount=0.0, most=self.count + 1)
        return sequential.opening_weight(rules, self.rows, self.count)

    def take(self, x: Array, stop: Array | None = None) -> tuple[Array, Array, list[MergeOrPrune]]:
        """Each row's cluster on arrival, the probability of that cluster, and what became of clusters meanwhile."""
        advance, loss = self.likelihood.kernel(sequential.advance), (self.likelihood.empty, self.likelihood.parameters)
        numbers, chances, changes = np.empty(len(x), np.int64), np.empty(len(x)), []
        done = 0
        while not (stop is not None and stop[0]):
            block = slice(done, done + 1 + _WORK // (self.ledger.statistics.size + 1000))
            scores = np.empty(len(self.ledger.sizes) + 1)
            taken, verdict = advance(
                x[block], self.ledger, *loss, self.rules, self.key, scores, numbers[block], chances[block]
            )
            done += taken
            if verdict[0] == CROWDED:
                self._keep(np.arange(self.count), 2 * self.count)
            elif verdict[0] in (MERGE, PRUNE):
                changes.append(self._carry_out(*verdict))
            elif done == len(x):
                return numbers, chances, changes
        raise Halted

    def merge(self) -> list[MergeOrPrune]:
        """Make the merges that are due, without waiting for the next review."""
        changes, merging = [], self.rules._replace(prune=0.0)
        while (verdict := self.likelihood.kernel(sequential.review)(self.ledger, merging))[0] == MERGE:
            changes.append(self._carry_out(*verdict))
        return changes

    def conclude(self) -> list[MergeOrPrune]:
        """Merge and prune for the last time, now by each cluster's share of all rows. No cluster opens afterwards."""
        changes = self.merge()
        sizes = self.ledger.sizes[: self.count]
        for place in np.flatnonzero(sizes < min(self.rules.prune * self.rows, sizes.max()))[::-1]:
            changes.append(self._carry_out(PRUNE, place, 0))
        self.rules = self.rules._replace(prune=0.0, merge=0.0, most=self.count)
        return changes

    def log_joint(self, x: Array) -> Array:
        """For each row, the log probability that it is the next and is in each cluster or, last, in a new one."""
        weights = np.append(self.pulls, sequential.opening_weight(self.rules, self.rows, self.count))
        with np.errstate(divide="ignore"):
            log_shares: Array = np.log(weights / weights.sum())
        return self.likelihood.log_densities(self.ledger.statistics[: self.count], x) + log_shares

    def log_likelihood_ratio(self, x: Array) -> Array:
        """Of each row in a new cluster, against the mixture of those that there are: equation 12."""
        densities = self.likelihood.log_densities(self.ledger.statistics[: self.count], x)
        mixture = np.logaddexp.reduce(densities[:, :-1] + np.log(self.pulls / self.pulls.sum()), axis=1)
        return np.asarray(densities[:, -1] - mixture)

    def fork(self) -> Self:
        other = copy(self)
        other.ledger = Ledger(*(values.copy() for values in self.ledger))
        return other

    def as_dict(self) -> dict[str, Any]:
        """The ledger in plain lists, which `restore` takes back exactly."""
        return {name: values.tolist() for name, values in self._parts(np.arange(self.count)).items()}

    def restore(self, parts: dict[str, Any], room: int = 0) -> None:
        self.ledger = new_ledger(max(room, len(parts["sizes"]) + 1), len(self.likelihood.empty))
        for name, target in self.ledger._asdict().items():
            if (values := np.asarray(parts[name])).size:
                target[tuple(map(slice, values.shape))] = values
        self.ledger.tally[CLUSTERS] = len(parts["sizes"])

    def _parts(self, places: Array) -> dict[str, Array]:
        return {
            name: values if name == "tally" else values[places][:, places] if name == "overlap" else values[places]
            for name, values in self.ledger._asdict().items()
        }

    def _keep(self, places: Array, room: int) -> None:
        self.restore(self._parts(places), room)

    def _carry_out(self, verdict: int, place: int, young: int) -> MergeOrPrune:
        change = (
            self._merge(place, young)
            if verdict == MERGE
            else MergeOrPrune(self.rows, int(self.ledger.numbers[place]), None)
        )
        self._keep(np.delete(np.arange(self.count), young if verdict == MERGE else place), len(self.ledger.sizes))
        return change

    def _merge(self, old: int, young: int) -> MergeOrPrune:
        """The union takes the older one's place and the larger one's number."""
        ledger, likelihood = self.ledger, self.likelihood
        kept, lost = ledger.numbers[[old, young] if ledger.sizes[old] >= ledger.sizes[young] else [young, old]].tolist()
        statistics = ledger.statistics
        statistics[old] = likelihood.loss.merged(statistics[old], statistics[young], likelihood.columns)
        for sums in (ledger.sizes, ledger.mass, ledger.overlap, ledger.overlap.T):
            sums[old] += sums[young]
        ledger.numbers[old], ledger.log_pull[old] = kept, np.log(self.pulls[old])
        return MergeOrPrune(self.rows, lost, kept)
