"""The coordinates in which Gaussians are fitted. None depends on a column's unit or origin, except that of counts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from rwf.plugin import Array, heaping_step, lumpiness, principal_axes
from rwf_builtin.families.categorical import Categorical

_SKEWED = 0.75
_OFFSETS = np.geomspace(0.03, 10, 12)
"""What may be added before a logarithm, in units of the distance from a column's near end to its median."""
FEW_COMPONENTS = 20
"""A full covariance of more has over 230 features a row."""
MOST_COMPONENTS = 100
"""It bounds the cost where a spectrum falls so slowly that no count stands out."""
_BLOCK_CELLS = 2**22


@dataclass(frozen=True)
class Coordinates:
    kinds: ClassVar[dict[str, type["Coordinates"]]] = {}

    name: str
    rounding: Array
    """For each coordinate, the variance that rounding hides."""

    def __init_subclass__(cls) -> None:
        cls.kinds[cls.__name__] = cls

    def __call__(self, x: Any) -> Array:
        raise NotImplementedError

    def log_jacobian(self, x: Any) -> Array | float:
        return math.nan

    def inverse(self, points: Array) -> Array | None:
        """Rows that have these coordinates; None if there is no way back."""
        return None

    @property
    def in_words(self) -> str:
        return ", after a transformation"

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"kind": type(self).__name__}
        for name, value in ((field.name, getattr(self, field.name)) for field in fields(self)):
            inner = value.state() if isinstance(value, Coordinates | Categorical) else None
            state |= {f"{name}.{key}": part for key, part in inner.items()} if inner else {name: value}
        return state

    @staticmethod
    def from_state(state: Mapping[str, Any]) -> "Coordinates":
        values = {name: value for name, value in state.items() if "." not in name and name != "kind"}
        for name in {key.partition(".")[0] for key in state if "." in key}:
            inner = {key.partition(".")[2]: part for key, part in state.items() if key.startswith(f"{name}.")}
            values[name] = (Coordinates if "kind" in inner else Categorical).from_state(inner)
        return Coordinates.kinds[state["kind"]](**values)


@dataclass(frozen=True)
class Margins(Coordinates):
    """Standardised columns. A skewed one is first taken as log(1 + t), where t is 0 at the end of its short tail."""

    origin: Array
    unit: Array
    logged: Array
    center: Array
    spread: Array

    @classmethod
    def learn(cls, x: Array, unskew: bool = False) -> "Margins":
        origin, unit, logged, step = np.array([_margin(c[~np.isnan(c)], unskew) for c in x.T]).T
        t = (x - origin) / unit
        y = _bent(t, logged > 0)
        center, spread = np.nanmean(y, axis=0), np.nanstd(y, axis=0)
        spread[spread == 0] = 1
        slope = np.where(logged > 0, 1 / (1 + np.abs(np.nanmedian(t, axis=0))), 1) if logged.any() else 1
        rounding = np.minimum((step * slope / spread) ** 2, 12) / 12
        return cls("logged" if logged.any() else "plain", rounding, origin, unit, logged > 0, center, spread)

    def __call__(self, x: Array) -> Array:
        return np.asarray((_bent((x - self.origin) / self.unit, self.logged) - self.center) / self.spread)

    def inverse(self, points: Array) -> Array:
        y = points * self.spread + self.center
        return np.asarray(self.origin + self.unit * np.where(self.logged, np.sign(y) * np.expm1(np.abs(y)), y))

    @property
    def in_words(self) -> str:
        return ", after taking logarithms of the skewed ones" if self.logged.any() else ""

    def log_jacobian(self, x: Array) -> Array:
        bends = np.nansum(np.log1p(np.abs((x - self.origin) / self.unit)[:, self.logged]), axis=1)
        return np.asarray(-bends - ~np.isnan(x) @ np.log(np.abs(self.unit) * self.spread))


def _bent(t: Array, logged: Array) -> Array:
    """Odd about 0, so that a new value past the short end has a place too."""
    return np.where(logged, np.sign(t) * np.log1p(np.abs(t)), t) if logged.any() else t


def _margin(values: Array, unskew: bool) -> tuple[float, float, bool, float]:
    """A column's origin and unit, whether it is logged, and its usual step in that unit."""
    values = np.sort(values)
    if not len(values) or values[0] == values[-1]:
        return values[0] if len(values) else 0.0, 1.0, False, 1.0
    median, span, steps = values[len(values) // 2], values[-1] - values[0], np.diff(values)
    steps = np.sort(steps[steps > 0])
    # Where no value repeats, the steps are the distances between rows and say nothing of rounding.
    step = steps[(len(steps) - 1) // 2] if len(steps) < len(values) - 1 else steps[0]
    step = max(step, heaping_step(values))
    deviations = (values - median) / span
    deviations -= deviations.mean()
    skewness = (deviations**3).mean() / (deviations**2).mean() ** 1.5 if unskew else 0.0
    if abs(skewness) < _SKEWED:
        return median, span, False, step / span
    end = values[0] if skewness > 0 else values[-1]
    units = _OFFSETS * (abs(median - end) + step)
    logs = np.log1p(np.abs(values - end)[:: 1 + len(values) // 500] / units[:, None])
    unit = units[np.argmin(_misfit(logs) + np.log(units / span) + logs.mean(axis=1))]
    return end, math.copysign(unit, skewness), True, step / unit


def _misfit(ranked: Array) -> Array:
    """Of each sorted line, as one normal or as two at the best cut. One alone would bend the scale to hide groups."""
    deviations, share = ranked - ranked.mean(axis=1, keepdims=True), np.arange(1, ranked.shape[1]) / ranked.shape[1]
    variance = (deviations**2).mean(axis=1, keepdims=True) + 1e-300
    between = (np.cumsum(deviations, axis=1)[:, :-1] / ranked.shape[1]) ** 2 / (share * (1 - share))
    two = (
        np.log(np.maximum(variance - between, variance / 100)) / 2
        - share * np.log(share)
        - (1 - share) * np.log1p(-share)
    )
    return np.asarray(np.minimum(two.min(axis=1), np.log(variance[:, 0]) / 2))


@dataclass(frozen=True)
class LogShares(Coordinates):
    """log(1 + count), once each row is scaled to the usual total. A sparse table stays sparse."""

    means: Array
    total: float

    @classmethod
    def learn(cls, x: Any) -> "LogShares":
        x = np.nan_to_num(x) if isinstance(x, np.ndarray) else x
        means, totals = np.asarray(x.mean(axis=0, dtype=float)), np.asarray(x.sum(axis=1))
        return cls("shares", np.zeros(len(means)), means, float(np.median(totals[totals > 0])))

    def __call__(self, x: Any) -> Any:
        if isinstance(x, np.ndarray):
            x = np.maximum(x, 0)
            totals = np.nansum(x, axis=1) * self.means.sum() / (~np.isnan(x) @ self.means + 1e-300)
            return np.log1p(x * (self.total / np.where(totals > 0, totals, 1))[:, None])
        totals = np.asarray(x.sum(axis=1, dtype=float))
        cells = np.repeat((self.total / np.where(totals > 0, totals, 1)).astype(np.float32), np.diff(x.indptr))
        np.multiply(cells, x.data, out=cells, dtype=np.float32)
        return type(x)((np.log1p(cells, out=cells), x.indices, x.indptr), shape=x.shape)


@dataclass(frozen=True)
class Indicators(Coordinates):
    """Numbers and categories side by side: the first columns standardised, and each level of the others as 0 or 1."""

    margins: Margins
    categories: Categorical

    @classmethod
    def learn(cls, x: Array, numeric: int) -> "Indicators":
        empty = np.zeros(0)
        margins = (
            Margins.learn(x[:, :numeric], True)
            if numeric
            else Margins("", empty, empty, empty, empty > 0, empty, empty)
        )
        categories = Categorical(x[:, numeric:])
        return cls(
            "indicators", np.append(margins.rounding, np.full(len(categories.levels), 2 / 12)), margins, categories
        )

    def __call__(self, x: Array) -> Array:
        numeric, categories = len(self.margins.origin), self.categories
        levels = categories.features(x[:, numeric:]).T.astype(float)
        levels = np.where(categories.totals(levels) > 0, levels, categories.overall)
        return np.hstack([np.nan_to_num(self.margins(x[:, :numeric])), math.sqrt(2) * levels])


@dataclass(frozen=True)
class Components(Coordinates):
    """The leading principal components of other coordinates. What they leave is noise, alike in every cluster."""

    inner: Coordinates
    center: Array
    stretch: Array
    axes: Array
    """(inner coordinate, component), orthonormal."""
    unit: float
    noise: float

    @classmethod
    def learn(cls, x: Any, inner: Coordinates, count: int | None = None) -> "Components":
        """By default, the components that stand above the noise."""
        y = inner(x)
        stretch = np.ones(y.shape[1])
        if isinstance(y, np.ndarray):
            center = np.nanmean(y, axis=0)
            stretch = lumpiness(y) if isinstance(inner, Margins) else stretch
            y = np.nan_to_num(y - center) * stretch
            left, total = 0 * center, float((y**2).sum())
        else:
            left = center = np.asarray(y.mean(axis=0, dtype=float))
            total = float(np.square(y.data).sum(dtype=float) - y.shape[0] * center @ center)
        for most in (count,) if count else (FEW_COMPONENTS, 2 * FEW_COMPONENTS, MOST_COMPONENTS):
            values, axes = principal_axes(y, left, most)
            if (kept := count or _above_noise(values, total, *y.shape)) <= most:
                break
        count = min(kept, most, int((values > 1e-6 * values[0]).sum()) or 1)
        noise = max(total - values[:count].sum(), 1e-9 * total, 1e-300) / (y.shape[0] * max(y.shape[1] - count, 1))
        unit = math.sqrt(values[0] / y.shape[0]) or 1.0
        rounding = (inner.rounding * stretch**2) @ axes[:, :count] ** 2 / unit**2
        return cls(f"components of {inner.name}", rounding, inner, center, stretch, axes[:, :count], unit, noise)

    def __call__(self, x: Any) -> Array:
        y = self.inner(x)
        if not isinstance(y, np.ndarray):
            return np.asarray((y @ self.axes.astype(y.dtype) - self.center @ self.axes) / self.unit)
        return self._scores((y - self.center) * self.stretch) / self.unit

    def log_jacobian(self, x: Any) -> Array | float:
        if not isinstance(self.inner, Margins):
            return math.nan
        y, count = (self.inner(x) - self.center) * self.stretch, self.axes.shape[1]
        present, squares = ~np.isnan(y), np.nansum((y - self._scores(y) @ self.axes.T) ** 2, axis=1)
        rest = -(squares / self.noise + (present.sum(axis=1) - count) * math.log(math.tau * self.noise)) / 2
        return np.asarray(
            rest + self.inner.log_jacobian(x) + present @ np.log(self.stretch) - count * math.log(self.unit)
        )

    @property
    def in_words(self) -> str:
        return f", in their first {len(self.rounding)} principal components"

    def _scores(self, y: Array) -> Array:
        """By least squares on the cells that a row has, with a slight pull to the centre where it has few."""
        missing = np.isnan(y)
        scores: Array = np.where(missing, 0, y) @ self.axes
        incomplete, step = np.flatnonzero(missing.any(axis=1)), 1 + _BLOCK_CELLS // self.axes.size
        for rows in (incomplete[first : first + step] for first in range(0, len(incomplete), step)):
            kept = np.eye(self.axes.shape[1]) - (1 - 0.01) * (self.axes.T * missing[rows, None]) @ self.axes
            scores[rows] = np.linalg.solve(kept, scores[rows, :, None])[..., 0]
        return scores


def _above_noise(values: Array, total: float, rows: int, columns: int) -> int:
    """Those past the largest that noise would give (Marchenko and Pastur 1967), and at least two.

    Past the first few, one must also hold an average column's variance (Kaiser 1960). Diagonal covariances give every
    component an equal say, and a long tail of faint ones would drown the rest.
    """
    count = 0
    for value in values:
        left = max(rows - 1 - count, 1), max(columns - count, 1)
        edge = (total - values[: count + 1].sum()) / math.prod(left) * (math.sqrt(left[0]) + math.sqrt(left[1])) ** 2
        faint = count >= FEW_COMPONENTS and value < total / columns
        if faint or value < 1.1 * edge:  # the margin is for columns whose noise is not quite equal
            break
        count += 1
    return max(count, 2)
