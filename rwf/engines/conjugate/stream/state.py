"""All that a stream remembers. Taking rows gives a new state, so an interruption never leaves half of one."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from rwf.data import Table
from rwf.data.streaming import Arrivals
from rwf.engines.base import Job
from rwf.engines.config import Config
from rwf.engines.conjugate.clusters import MarginalLikelihood
from rwf.engines.conjugate.one_pass import OnePass
from rwf.engines.conjugate.sequential import Sequential
from rwf.engines.conjugate.stream.replay import Trail
from rwf.engines.conjugate.stream.settings import stored_config
from rwf.engines.model import Model, Scaling, transformed
from rwf.errors import InputError
from rwf.execution.threads import Threads
from rwf.plugin import Array
from rwf_kernels import random

MOST_CHANGES = 1000
"""A stream remembers this many of its latest merges and prunings."""


class Change(NamedTuple):
    """Just after `row`, a cluster was merged `into` another or, if that is None, pruned."""

    row: int
    cluster: int
    into: int | None


@dataclass(frozen=True)
class Assignments:
    """What became of some rows. They are counted from 0 over the whole stream, the skipped ones included."""

    rows: Array = field(default_factory=lambda: np.empty(0, np.int64))
    clusters: Array = field(default_factory=lambda: np.empty(0, np.int64))
    probabilities: Array = field(default_factory=lambda: np.empty(0))
    """Of the cluster that each row was given, when it arrived."""
    changes: tuple[Change, ...] = ()
    skipped: dict[int, str] = field(default_factory=dict)
    """Why each malformed row was left out."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fitted:
    """The resolved settings, and the pass under them."""

    config: Config
    scaling: Scaling
    one_pass: OnePass

    @classmethod
    def of(cls, config: Config, scaling: Scaling) -> Self:
        assert isinstance(config.engine, Sequential) and config.run.seed is not None  # noqa: PT018
        likelihood = MarginalLikelihood.of(config.loss, len(scaling.scale))
        key = random.Substream(config.run.seed, 0, 0, 0)
        return cls(config, scaling, OnePass(likelihood, config.engine.rules(config.prior), key))

    def see(self, values: Array) -> tuple[Array, Array]:
        """Rows as the loss sees them, and which of them it can use."""
        with np.errstate(all="ignore"):
            x = transformed(self.config.loss, self.scaling.forward(values))
        return x, self.one_pass.likelihood.reaches(x)


@dataclass(frozen=True)
class StreamState:
    asked: Config
    """The settings as they were given, with a seed."""
    columns: tuple[str, ...]
    input_columns: tuple[str, ...]
    """The names of all the first input's columns, for a later one that has no header."""
    held: Array
    """The first rows, while they wait for enough others to choose the priors from."""
    held_rows: Array
    fitted: Fitted | None = None
    whole: Trail = field(default_factory=Trail)
    latest: Trail = field(default_factory=Trail)
    """Of the last file or pipe."""
    skipped: int = 0
    changes: tuple[Change, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def begin(cls, asked: Config, rows: Arrivals) -> Self:
        return cls(asked, rows.columns, rows.input_columns, np.empty((0, len(rows.columns))), np.empty(0, np.int64))

    def taking(self, rows: Arrivals) -> tuple[Self, Assignments]:
        first, values, faults = self.whole.rows, rows.values, dict(rows.faults)
        usable = np.asarray(np.isfinite(values).all(axis=1))
        for place in np.flatnonzero(~usable).tolist():
            column = self.columns[np.argmin(np.isfinite(values[place]))]
            faults.setdefault(place, f"column {column!r} has no finite number")
        loss = self.asked.loss
        if loss.domain != type(loss.domain)():
            for place in np.flatnonzero(usable & ~loss.domain.contains(values).all(axis=1)).tolist():
                usable[place], faults[place] = False, f"the loss {loss.name!r} needs values that are {loss.domain}"
        skipped = {first + place: faults[place] for place in sorted(faults)}
        if skipped and self.asked.data.missing == "error":
            row = min(skipped)
            raise InputError(f"Cannot use row {row + 1:,}: {skipped[row]}. Correct it, or use --missing drop.")
        whole, latest = self.whole.extended(values), self.latest.extended(values)
        state = replace(self, whole=whole, latest=latest, skipped=self.skipped + len(skipped))
        state, answer = state._arrive(values[usable] if skipped else values, first + np.flatnonzero(usable))
        return state, replace(answer, skipped=skipped | answer.skipped, notes=(*rows.notes, *answer.notes))

    @cached_property
    def provisional(self) -> tuple[Self, Assignments]:
        """As if the buffer had filled with the rows that it holds now, which may be too few to reach a review."""
        if not len(self.held):
            return self, Assignments()
        state, answer = self._release(len(self.held))
        assert state.fitted is not None
        last = int(self.held_rows[-1])
        merges = tuple(Change(last, event.cluster, event.into) for event in state.fitted.one_pass.merge())
        return replace(state, changes=state.changes + merges), replace(answer, changes=answer.changes + merges)

    @cached_property
    def buffer(self) -> int:
        """The rows that must arrive before the first is assigned."""
        asked = self.asked
        assert isinstance(asked.engine, Sequential)
        try:
            for plugin in (asked.loss, asked.prior):
                plugin.resolve(_NoRows(asked.run.clusters))
        except _RowsNeeded:
            return asked.engine.buffer
        return asked.engine.buffer if asked.data.standardize or asked.run.clusters else 1

    def _arrive(self, values: Array, rows: Array) -> tuple[Self, Assignments]:
        if self.fitted is not None:
            return self._assign(self.fitted, values, rows)
        state = replace(self, held=np.concatenate([self.held, values]), held_rows=np.append(self.held_rows, rows))
        return (state, Assignments()) if len(state.held) < self.buffer else state._release(self.buffer)

    def _release(self, count: int) -> tuple[Self, Assignments]:
        """Choose the defaults from the first `count` rows that are held, and assign them all."""
        asked, values = self.asked, self.held[:count]
        assert isinstance(asked.engine, Sequential)
        table = Table(values, self.columns, np.ones(count, bool), values[:0], self.columns)
        model = Model.of(table, asked.loss, asked.prior, asked.data.standardize)
        with Threads(asked.run.threads) as threads:
            preparation = asked.engine.preparation(Job(table, model, asked, threads))
            engine, model = asked.engine.resolve(preparation), preparation.model
        fitted = Fitted.of(replace(asked, loss=model.loss, prior=model.prior, engine=engine), model.scaling)
        notes = (
            (f"Chose the defaults from the first {count:,} rows.", *preparation.context.notes)
            if self.buffer > 1
            else ()
        )
        state = replace(self, held=self.held[:0], held_rows=self.held_rows[:0], notes=(*self.notes, *notes))
        state, answer = state._assign(fitted, self.held, self.held_rows)
        return state, replace(answer, notes=notes)

    def _assign(self, fitted: Fitted, values: Array, rows: Array) -> tuple[Self, Assignments]:
        x, usable = fitted.see(values)
        skipped = dict.fromkeys(rows[~usable].tolist(), "it lies too far out for a number to hold its density")
        x, rows = (x[usable], rows[usable]) if skipped else (x, rows)
        one_pass, before = fitted.one_pass.fork(), fitted.one_pass.rows
        clusters, probabilities, events = one_pass.take(x)
        changes = tuple(Change(int(rows[event.rows - before - 1]), event.cluster, event.into) for event in events)
        state = replace(
            self,
            fitted=replace(fitted, one_pass=one_pass),
            skipped=self.skipped + len(skipped),
            changes=(*self.changes, *changes)[-MOST_CHANGES:],
        )
        return state, Assignments(rows, clusters, probabilities, changes, skipped)

    def as_json(self) -> str:
        """Every number comes back exactly."""
        record: dict[str, Any] = {name: getattr(self, name) for name in _PLAIN}
        record |= {"asked": self.asked.as_dict(), "held": self.held.tolist(), "held_rows": self.held_rows.tolist()}
        if fitted := self.fitted:
            scaling = [fitted.scaling.offset.tolist(), fitted.scaling.scale.tolist()]
            record |= {"resolved": fitted.config.as_dict(), "scaling": scaling, "ledger": fitted.one_pass.as_dict()}
        return json.dumps(record)

    @classmethod
    def from_json(cls, text: str) -> Self:
        record, fitted = json.loads(text), None
        if "ledger" in record:
            fitted = Fitted.of(stored_config(record["resolved"]), Scaling(*np.array(record["scaling"])))
            fitted.one_pass.restore(record["ledger"])
        return cls(
            stored_config(record["asked"]),
            tuple(record["columns"]),
            tuple(record["input_columns"]),
            np.array(record["held"], dtype=float).reshape(-1, len(record["columns"])),
            np.array(record["held_rows"], dtype=np.int64),
            fitted,
            Trail.of(*record["whole"]),
            Trail.of(*record["latest"]),
            record["skipped"],
            tuple(Change(*change) for change in record["changes"]),
            tuple(record["notes"]),
        )


_PLAIN = ("columns", "input_columns", "whole", "latest", "skipped", "changes", "notes")


class _RowsNeeded(Exception):
    """A plugin asked about the data."""


@dataclass
class _NoRows:
    """A context that finds out whether a plugin can do without one."""

    clusters: int | None
    sampling: bool = True
    marginal: bool = True
    size_reward: float = 1.0
    weight: float = 1.0

    def __getattr__(self, name: str) -> NoReturn:
        raise _RowsNeeded
