"""What the threads of a block do together.

A function is *collective* if its docstring says so: every thread of the block must call it, and when it returns all
have finished their reads and see each other's writes. Any other is the calling thread's own. Sums are taken in a
fixed order, never by atomics, so that a draw is the same in every launch.
"""

from typing import Any

from rwf_kernels.marks import Array, as_index, slot

cuda, block_size = slot("cuda"), slot("block_size")

THREADS = 128
"""In a block on a device. Kernels compile for any number up to this."""


def natural(value: Any) -> Any:
    """An index below 2³¹ that the compiler knows is not negative, so that it spends nothing on Python's wrap-around."""
    return as_index(value) & 0x7FFFFFFF


def block() -> Any:
    return natural(cuda.blockIdx.x)


def thread() -> Any:
    return natural(cuda.threadIdx.x)


def threads() -> Any:
    return as_index(block_size)


def first_thread(lowest: Array, raised: bool) -> Any:
    """Collective: the lowest thread that passes True, or the number of threads if none does. `lowest` is scratch."""
    if thread() == 0:
        lowest[0] = threads()
    cuda.syncthreads()
    if raised:
        cuda.atomic.min(lowest, 0, cuda.threadIdx.x)
    cuda.syncthreads()
    first = natural(lowest[0])
    cuda.syncthreads()
    return first


def running_sum(shares: Array, value: float) -> tuple[float, float]:
    """Collective: the sum of the values of the lower threads, and that of all. `shares` is scratch."""
    me, values = thread(), shares[block()]
    values[me] = value
    cuda.syncthreads()
    before, total = 0.0, 0.0
    for other in range(threads()):
        if other == me:
            before = total
        total += values[other]
    cuda.syncthreads()
    return before, total


def block_sum(shares: Array, value: float) -> float:
    """Collective."""
    return running_sum(shares, value)[1]


def own_stretch(length: int) -> tuple[int, int]:
    """The ends of this thread's part of `range(length)`, when each thread takes consecutive items."""
    each = (length + threads() - 1) // threads()
    return min(length, thread() * each), min(length, (thread() + 1) * each)
