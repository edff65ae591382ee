"""The search for a penalty (Ng 2022, section 4.2.7). Callers measure every penalty on the same random weights."""

import math
from collections.abc import Callable

_FARTHEST = 60.0


def penalty_for_count(
    mean_count: Callable[[float], float], target: float, guess: float, tolerance: float, unit: float, floor: float = 0.0
) -> tuple[float, float]:
    """A penalty of at least `floor` whose mean number of groups is near `target`, and that mean.

    Steps are proportional above `unit`, the size of a negligible penalty, and so can pass through 0.
    """
    seen: dict[float, float] = {}

    def excess(position: float) -> float:
        seen[position] = mean_count(unit * math.sinh(position))
        return seen[position] - target

    lowest = math.asinh(floor / unit)
    start = near = max(math.asinh(guess / unit), lowest)
    near_excess = excess(near)
    far, far_excess, step = near, near_excess, math.copysign(0.15, near_excess)  # too many groups: a larger penalty
    while abs(far_excess) > tolerance and far_excess * near_excess > 0 and abs(far - start) < _FARTHEST:
        if far == lowest and step < 0:
            break
        near, near_excess, far, step = far, far_excess, max(far + step, lowest), step * (2.0 if step > 0 else 1.3)
        far_excess = excess(far)
    while (
        far_excess * near_excess < 0 and min(abs(near_excess), abs(far_excess)) > tolerance and abs(far - near) > 4e-3
    ):
        middle = near + (far - near) * min(0.75, max(0.25, near_excess / (near_excess - far_excess)))
        if (middle_excess := excess(middle)) * near_excess > 0:
            near, near_excess = middle, middle_excess
        else:
            far, far_excess = middle, middle_excess
    best = min(seen, key=lambda position: (abs(seen[position] - target), abs(position - start)))
    return unit * math.sinh(best), seen[best]


def penalty_for_score(score: Callable[[float], float], guess: float) -> tuple[float, float]:
    """The positive penalty with the highest score, on ever finer grids around `guess`, and that score."""
    seen = {guess: score(guess)}
    for ratio, reach in ((2.0, 3), (1.25, 2), (1.07, 1)):
        while True:
            best = max(seen, key=lambda penalty: (seen[penalty], -abs(math.log(penalty / guess))))
            around = (best * ratio**step for step in range(-reach, reach + 1))
            fresh = [penalty for penalty in around if not any(math.isclose(penalty, old) for old in seen)]
            if not fresh:
                break
            seen |= {penalty: score(penalty) for penalty in fresh}
    return best, seen[best]
