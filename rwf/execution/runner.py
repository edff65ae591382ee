"""Hands batches of draws to workers, and their results to a sink in order. Memory does not grow with the draws."""

from collections import deque
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any, Protocol

from rwf.execution.batches import Batch, Draws, Sampler
from rwf.execution.progress import Progress

_BATCH_SECONDS = 0.25
_BATCHES_A_SECOND = 100
"""What one scheduler and one writer keep up with, however many workers there are."""
_BATCH_BYTES = 2**24


class Workers(Protocol):
    @property
    def slots(self) -> int:
        """How many batches run at once."""

    def submit(self, sampler: Sampler, batch: Batch) -> Future[tuple[Draws, float]]:
        """The future holds the draws and the seconds that they took."""

    def expect(self, seconds: float, threads: float) -> None:
        """About so much work is left, and at most so many threads could share it."""


class Sink(Protocol):
    @property
    def done(self) -> list[int]:
        """The draws that each chain has already."""

    def read(self, chain: int, draw: int) -> Mapping[str, Any]: ...

    def append(self, chain: int, draws: Draws) -> None: ...

    def flush_if_due(self) -> None:
        """Called several times a second, so that finished draws never wait for a slow one."""


@dataclass
class _Chain:
    number: int
    asked: int
    surplus: int
    """Draws at the start of the first batch that the sink has already."""
    previous: Mapping[str, Any] | None
    pending: deque[Future[tuple[Draws, float]]] = field(default_factory=deque)


def run_batches(
    sampler: Sampler, chained: bool, draws: int, largest: int, workers: Workers, sink: Sink, progress: Progress
) -> None:
    """Bring every chain of the sink to `draws` draws, in batches of at most `largest`."""
    stride, made, total = sampler.stride, sum(sink.done), draws * len(sink.done)
    chains = []
    for number, done in enumerate(sink.done):
        first = done - done % stride if done < draws else draws
        previous = sink.read(number, first - 1) if chained and 0 < first < draws else None
        chains.append(_Chain(number, first, done - first, previous))
    size = 1
    while made < total:
        progress.advance(made, total)
        slots = workers.slots
        while sum(len(chain.pending) for chain in chains) < 2 * slots:
            ready = [chain for chain in chains if chain.asked < draws and not (chained and chain.pending)]
            if not ready:
                break
            chain = min(ready, key=lambda chain: chain.asked)
            # Batches shrink towards the end, so that no worker is left with the last one alone.
            count = min(size, largest, draws if chained else (draws - chain.asked) // (2 * slots))
            count = min(max(stride, count - count % stride), draws - chain.asked)
            chain.pending.append(workers.submit(sampler, Batch(chain.number, chain.asked, count, chain.previous)))
            chain.asked += count
        wait([chain.pending[0] for chain in chains if chain.pending], timeout=0.2, return_when=FIRST_COMPLETED)
        for chain in chains:
            while chain.pending and chain.pending[0].done():
                batch, seconds = chain.pending.popleft().result()
                count = len(next(iter(batch.values())))
                size = _next_size(count, seconds, sum(values.nbytes for values in batch.values()), slots)
                if chained:
                    chain.previous = {name: values[-1] for name, values in batch.items()}
                sink.append(chain.number, {name: values[chain.surplus :] for name, values in batch.items()})
                made, chain.surplus = made + count - chain.surplus, 0
                workers.expect((total - made) * seconds / count, len(chains) if chained else (total - made) / stride)
        sink.flush_if_due()
    progress.advance(made, total)


def _next_size(count: int, seconds: float, size: int, slots: int) -> int:
    aim = max(_BATCH_SECONDS, slots / _BATCHES_A_SECOND)
    return max(1, int(count * min(16.0, aim / max(seconds, 1e-9), _BATCH_BYTES / size)))
