"""Runs a kernel's threads in turn from barrier to barrier, and reports what would go wrong only on real hardware.

That is: a value that one thread writes and another touches between the same two barriers, or that two blocks share;
threads that wait at different barriers; shared memory read before it is written; an index out of range.
"""

import sys
import threading
from types import SimpleNamespace

import numpy as np

from rwf_kernels.cuda.compiler import Target


class Hazard(AssertionError):
    pass


class Watched:
    """An array, and a number for each of its places."""

    def __init__(self, cuda, values, places):
        self.cuda, self.values, self.places, self.shape = cuda, values, places, values.shape

    def __len__(self):
        return len(self.values)

    def __getitem__(self, index):
        places = self.at(index)
        if isinstance(places, np.ndarray):
            return Watched(self.cuda, self.values[index], places)
        self.cuda.touch(places, "read")
        return self.values[index]

    def __setitem__(self, index, value):
        self.cuda.touch(self.at(index), "write")
        self.values[index] = value

    def at(self, index):
        if any(not isinstance(part, slice) and part < 0 for part in (index if isinstance(index, tuple) else (index,))):
            raise Hazard(f"the index {index} is negative")
        return self.places[index]


class Cuda:
    def __init__(self):
        self.blockIdx, self.threadIdx = SimpleNamespace(x=0), SimpleNamespace(x=0)
        self.shared = SimpleNamespace(array=self._shared_array)
        self.atomic = SimpleNamespace(add=self._atomic(lambda a, b: a + b), min=self._atomic(min))
        self._places, self.by_block = 0, {}

    def watch(self, value):
        if isinstance(value, tuple):
            return type(value)(*map(self.watch, value))
        if not isinstance(value, np.ndarray):
            return value
        self._places += value.size
        return Watched(self, value, np.arange(self._places - value.size, self._places).reshape(value.shape))

    def touch(self, place, kind):
        if kind == "write":
            self._unwritten.discard(place)
        elif place in self._unwritten:
            raise Hazard("shared memory is read before it is written")
        for log, who, what in (
            (self._by_thread, self.threadIdx.x, "threads"),
            (self.by_block, self.blockIdx.x, "blocks"),
        ):
            seen = log.setdefault(place, {})
            seen.setdefault(kind, set()).add(who)
            if any(others != {who} for other, others in seen.items() if other != kind or kind == "write"):
                raise Hazard(f"{what} race for a value: {seen}")

    def run_block(self, number, threads, work):
        self.blockIdx.x, self._shared, self._unwritten, self._error = number, {}, set(), None
        self._turns, self._paused = [threading.Semaphore(0) for _ in range(threads)], threading.Semaphore(0)
        for turn in self._turns:
            threading.Thread(target=self._run_thread, args=(turn, work), daemon=True).start()
        while True:
            self._by_thread, self._barriers = {}, set()
            for thread, turn in enumerate(self._turns):
                self.threadIdx.x = thread
                turn.release()
                self._paused.acquire()
                if self._error:
                    raise self._error
            if len(self._barriers) > 1:
                raise Hazard("threads wait at different barriers")
            if self._barriers == {None}:
                return

    def syncthreads(self):
        frame, calls, turn = sys._getframe(1), [], self._turns[self.threadIdx.x]
        while frame:
            calls.append((frame.f_code.co_name, frame.f_lineno))
            frame = frame.f_back
        self._barriers.add(tuple(calls))
        self._paused.release()
        turn.acquire()

    def _run_thread(self, turn, work):
        turn.acquire()
        try:
            with np.errstate(all="ignore"):
                work()
        except Exception as error:
            self._error = error
        self._barriers.add(None)
        self._paused.release()

    def _shared_array(self, length, dtype):
        line = sys._getframe(1).f_lineno
        if line not in self._shared:
            self._shared[line] = self.watch(np.zeros(length, dtype))
            self._unwritten.update(self._shared[line].places)
        return self._shared[line]

    def _atomic(self, combine):
        def apply(array, index, value):
            self.touch(array.at(index), "atomic")
            array.values[index] = combine(array.values[index], value)

        return apply


class Lockstep(Target):
    name = "lockstep"

    def __init__(self):
        super().__init__()
        self.cuda = Cuda()

    def launch(self, kernel, blocks, threads, *arguments):
        self.cuda.by_block = {}
        watched = [self.cuda.watch(argument) for argument in arguments]
        for block in range(blocks):
            self.cuda.run_block(block, threads, lambda: kernel(*watched))

    def _as_helper(self, clone):
        return clone

    def _as_kernel(self, helper):
        return helper
