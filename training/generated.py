"""Tables whose groups are known for sure. Every size, shape and nuisance is drawn at random, so no two are alike."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import pdist

Rng = np.random.Generator
Labelled = tuple[pd.DataFrame, np.ndarray]
"""A table and each row's group; −1 for scattered noise."""


def between(rng: Rng, low: float, high: float) -> float:
    """Evenly on a log scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def whole(rng: Rng, low: int, high: int) -> int:
    return int(between(rng, low, high + 1))


def groups_of(rng: Rng, count: int, rows: int) -> np.ndarray:
    shares = rng.dirichlet(np.full(count, between(rng, 3, 40)))
    if count < 6 and rows > 700 and rng.random() < 0.15:
        shares[0] = rng.uniform(12, 40) / rows
    return rng.choice(count, rows, p=shares / shares.sum())


def rotation(rng: Rng, columns: int) -> np.ndarray:
    return np.linalg.qr(rng.normal(size=(columns, columns)))[0]


def noise(rng: Rng, groups: np.ndarray, columns: int) -> np.ndarray:
    """Of about unit spread: round or of each group's own shape, and with light, normal or heavy tails."""
    x, kind = rng.normal(size=(len(groups), columns)), rng.random()
    if kind < 0.1:
        x /= np.sqrt(rng.chisquare(degrees := rng.uniform(4, 10), (len(x), 1)) / degrees)
    elif kind < 0.15:
        x = rng.uniform(-1.7, 1.7, x.shape)
    unlike = rng.choice([0, 0, 0, 0.25, 0.5])
    for group in np.unique(groups):
        shape = np.eye(columns) + unlike * rng.normal(size=(columns, columns)) / columns**0.5
        x[groups == group] = x[groups == group] @ shape * np.exp(unlike * rng.normal() / 2)
    return x


def measured(rng: Rng, x: np.ndarray) -> pd.DataFrame:
    """As it would be recorded: perhaps mixed, skewed, rounded, with idle and derived columns, outliers and blanks."""
    rows, columns = x.shape
    if (kind := rng.random()) < 0.25:
        x = x @ (rotation(rng, columns) * np.exp(rng.normal(size=columns) * 0.8)[:, None]) @ rotation(rng, columns)
    elif kind < 0.5:
        skewed = rng.random(columns) < rng.choice([0.5, 1, 1])
        x = np.where(skewed, np.exp(x / x.std(axis=0) * rng.uniform(0.4, 1.6)), x)
    extra = [x]
    if rng.random() < 0.12:
        extra.append(rng.normal(size=(rows, whole(rng, 2, min(30, rows // 10 + 2)))))
    if rng.random() < 0.06:
        a, b = (x[:, rng.integers(columns)] for _ in range(2))
        a, b = a - a.min() + a.std(), b - b.min() + b.std()
        extra.append(np.column_stack([a + 2 * b, a * b, a / b, a**2])[:, rng.permutation(4)[: rng.integers(1, 4)]])
    if rng.random() < 0.06:
        extra.append((rng.random((rows, 1)) < rng.uniform(0.05, 0.5)) * rng.gamma(1, 200, (rows, 1)).round())
    x = np.hstack(extra)
    if rng.random() < 0.12:
        x = np.round(x / (step := x.std(axis=0) / between(rng, 4, 20))) * step
    if rng.random() < 0.07:
        far = rng.random(rows) < rng.uniform(0.003, 0.02)
        x[far] += x.std(axis=0) * between(rng, 10, 200) * rng.normal(size=x[far].shape)
    table = pd.DataFrame(x).add_prefix("x")
    if rng.random() < 0.1:
        table = table.join(answers(rng, np.zeros(rows, int), rng.integers(1, 4), 1))
    return table.mask(rng.random(table.shape) < 0.15 * rng.random()) if columns > 2 and rng.random() < 0.1 else table


def clouds(rng: Rng) -> Labelled:
    """From plain to hopeless."""
    count, columns = whole(rng, 2, 11), whole(rng, 1, 6) + (whole(rng, 1, 14) if rng.random() < 0.8 else 0)
    groups = groups_of(rng, count, whole(rng, max(50, 10 * count), 2000))
    centers = (
        rng.normal(size=(count, columns)) * between(rng, 2.2, 10) * count ** (0.7 / columns) / (2 * columns) ** 0.5
    )
    return measured(rng, centers[groups] + noise(rng, groups, columns)), groups


def many_clouds(rng: Rng) -> Labelled:
    """Scattered at random or on a lattice."""
    columns = rng.choice([2, 2, 3, 5, 12])
    if columns < 4 and rng.random() < 0.6:
        sides = [np.arange(whole(rng, 2 + (columns == 2), 12 if columns == 2 else 4)) for _ in range(columns)]
        centers = np.stack(np.meshgrid(*sides), -1).reshape(-1, columns) * rng.uniform(3.6, 9)
        centers += rng.normal(size=centers.shape) * rng.choice([0, 0.4])
    else:
        count = whole(rng, 12, 120)
        centers = rng.random((count, columns)) * count ** (1 / columns) * between(rng, 8, 25) * (2 / columns) ** 0.3
    groups = rng.integers(len(centers), size=min(len(centers) * whole(rng, 25, 110), 7000))
    return pd.DataFrame(centers[groups] + rng.normal(size=(len(groups), columns))).add_prefix("x"), groups


def rare_clouds(rng: Rng) -> Labelled:
    """A few large groups, and a tiny one that stands as clear of them."""
    count, columns, rows = whole(rng, 2, 5), whole(rng, 2, 10), whole(rng, 1200, 2000)
    shares = np.append(rng.dirichlet(np.full(count - 1, 10)), between(rng, 10, 50) / rows)
    groups, centers = rng.choice(count, rows, p=shares / shares.sum()), rng.normal(size=(count, columns))
    centers *= between(rng, 6, 14) / pdist(centers).min()
    return measured(rng, centers[groups] + noise(rng, groups, columns)), groups


def nested_clouds(rng: Rng) -> Labelled:
    """Families of groups that are far apart."""
    columns, sizes = whole(rng, 2, 6), rng.integers(1, 5, size=rng.integers(2, 4))
    line = rng.random() < 0.4
    steps = [np.eye(columns)[0] if line else rotation(rng, columns)[0] for _ in range(len(sizes) + 1)]
    far, near = rng.choice([between(rng, 40, 150), between(rng, 40, 1e5)]), rng.uniform(5, 9)
    centers = [far * a * steps[-1] + near * b * steps[a] for a, size in enumerate(sizes) for b in range(size)]
    groups = rng.integers(len(centers), size=whole(rng, 40 * len(centers), 1500))
    return pd.DataFrame(np.array(centers)[groups] + rng.normal(size=(len(groups), columns))).add_prefix("x"), groups


def long_clouds(rng: Rng) -> Labelled:
    """Long groups that lie side by side, as where size drowns shape."""
    count, columns = whole(rng, 2, 4), whole(rng, 2, 7)
    groups = groups_of(rng, count, whole(rng, 150, 1200))
    x = rng.normal(size=(len(groups), columns))
    x[:, 0] *= between(rng, 5, 40)
    x[:, 1] += groups * rng.uniform(4, 8)
    return pd.DataFrame(x @ rotation(rng, columns)).add_prefix("x"), groups


def wide_clouds(rng: Rng) -> Labelled:
    count, columns = whole(rng, 1, 6), whole(rng, 70, 1500)
    groups, telling = groups_of(rng, count, whole(rng, max(30, 14 * count), 400)), rng.uniform(0.03, 0.4)
    centers = rng.normal(size=(count, columns)) * (rng.random(columns) < telling)
    centers *= between(rng, 5, 25) / np.sqrt(2 * telling * columns)
    return pd.DataFrame(centers[groups] + rng.normal(size=(len(groups), columns))).add_prefix("x"), groups


def answers(rng: Rng, groups: np.ndarray, questions: int, concentration: float) -> pd.DataFrame:
    columns = {}
    for question in range(questions):
        levels = whole(rng, 2, 6)
        shares = rng.dirichlet(np.full(levels, concentration if groups.any() else 4), groups.max() + 1)
        picks = (shares.cumsum(axis=1)[groups] < rng.random((len(groups), 1))).sum(axis=1)
        columns[f"q{question}"] = np.array(list("abcdefg"))[picks]
    return pd.DataFrame(columns)


def latent_classes(rng: Rng) -> Labelled:
    count = whole(rng, 1, 6)
    groups = groups_of(rng, count, whole(rng, max(60, 30 * count), 2000))
    table = answers(rng, groups, whole(rng, 5, 25 if count > 1 else 120), between(rng, 0.4, 2))
    if rng.random() < 0.5:
        centers = rng.normal(size=(count, columns := whole(rng, 1, 5))) * rng.uniform(0.7, 2)
        table = table.iloc[:, : rng.integers(1, 9)].join(pd.DataFrame(centers[groups] + noise(rng, groups, columns)))
    if rng.random() < 0.2:
        places = whole(rng, 5, 60)
        table["place"] = [f"p{code}" for code in rng.integers(places, size=len(groups)) + places * groups]
    return table.rename(columns=str).mask(rng.random(table.shape) < rng.choice([0, 0, 0.05, 0.25])), groups


def short_surveys(rng: Rng) -> Labelled:
    """Many people and a few questions. The classes overlap, so that only their likelihood tells them apart."""
    count, effect, ordered, table = whole(rng, 2, 5), rng.uniform(0.9, 1.9), rng.random() < 0.3, {}
    groups, most = groups_of(rng, count, whole(rng, 500, 2000)), rng.integers(2, 6)
    for question in range(whole(rng, 4, 12)):
        levels = rng.integers(max(2, most - 1), most + 1)
        logits = rng.normal(size=(count, levels)) * effect
        if ordered:
            logits = logits / 2 + effect * np.outer(np.linspace(-1, 1, count), np.linspace(-1, 1, levels))
        picks = (logits[groups] + rng.gumbel(size=(len(groups), levels))).argmax(axis=1)
        table[f"q{question}"] = np.array(list("abcde"))[picks]
    frame = pd.DataFrame(table)
    return frame.mask(rng.random(frame.shape) < rng.choice([0, 0, 0.05])), groups


def on_a_scale(rng: Rng, latent: np.ndarray) -> pd.DataFrame:
    top = rng.choice([3, 4, 4, 6, 9, 10, 20])
    scores = top * (rng.uniform(0.3, 0.9) + rng.uniform(0.12, 0.25) * latent)
    return pd.DataFrame(scores.round().clip(0, top)).add_prefix("item")


def ratings(rng: Rng) -> Labelled:
    count, items = whole(rng, 1, 5), whole(rng, 4, 50)
    groups = groups_of(rng, count, whole(rng, max(20, 10 * count, 500 // items), 1800))
    centers = rng.normal(size=(count, items)) * between(rng, 3.5, 11) / np.sqrt(2 * items)
    return on_a_scale(rng, centers[groups] + rng.normal(size=(len(groups), items))), groups


def abundances(rng: Rng) -> Labelled:
    count, columns = whole(rng, 1, 7), whole(rng, 25, 900)
    groups = groups_of(rng, count, whole(rng, max(60, 25 * count), 1200))
    rates = rng.lognormal(rng.uniform(-1, 2), 1.2, columns) * rng.lognormal(
        0, between(rng, 0.25, 0.9), (count, columns)
    )
    means, shape = rates[groups] * rng.lognormal(0, rng.uniform(0.3, 0.8), (len(groups), 1)), between(rng, 1, 8)
    return pd.DataFrame(rng.negative_binomial(shape, shape / (shape + means))).add_prefix("n"), groups


def one_group(rng: Rng) -> Labelled:
    """A single peak in every column, or none, under a copula."""
    rows, columns = whole(rng, 40, 2000), whole(rng, 1, 12) + (rng.random() < 0.7)
    z = rng.normal(size=(rows, columns)) + rng.choice([0, 0, 0.4, 0.8]) * rng.normal(size=(rows, 1))
    margins = [stats.norm(), stats.uniform(), stats.t(3), stats.t(5), stats.expon(), stats.gamma(2), stats.laplace()]
    margins += [stats.lognorm(rng.uniform(0.4, 1.2)), stats.beta(*rng.uniform(1, 5, 2)), stats.norm(), stats.uniform()]
    picks = rng.integers(len(margins), size=columns) if rng.random() < 0.3 else [rng.integers(len(margins))] * columns
    x = np.column_stack(
        [margins[pick].ppf(stats.norm.cdf(own / own.std())) for pick, own in zip(picks, z.T, strict=True)]
    )
    if (kind := rng.random()) < 0.1:
        x = rng.dirichlet(rng.uniform(0.8, 6, min(columns, 6) + 2), rows) * rng.choice([1, 100])
    elif kind < 0.18:
        x[:, 0] = stats.rankdata(x[:, 0]) / rows * 60 + 20
        x[:, 0] = np.where(rng.random(rows) < rng.uniform(0.4, 0.95), 5 * (x[:, 0] / 5).round(), x[:, 0].round())
    elif kind < 0.45:
        return measured(rng, rng.normal(size=x.shape)), np.zeros(rows, int)
    return pd.DataFrame(x).add_prefix("x"), np.zeros(rows, int)


def continuum(rng: Rng) -> Labelled:
    """Rows along a trait or two. One group and a cut are both fair answers, but a cut is no accurate one."""
    rows, items, traits = whole(rng, 150, 2000), whole(rng, 5, 25), rng.choice([1, 1, 2])
    loadings = rng.uniform(0.5, 1.4, (traits, items)) * (rng.integers(traits, size=items) == np.c_[:traits])
    latent = rng.normal(size=(rows, traits)) @ loadings + rng.normal(size=(rows, items)) + rng.normal(size=items) / 2
    return on_a_scale(rng, 0.8 * latent), np.zeros(rows, int)


def _stroke(rng: Rng, rows: int) -> np.ndarray:
    """A blob, a bar, an arc, a ring or a wave, about a unit across."""
    t, kind = rng.random(rows), rng.integers(6)
    angle = t * (2 * np.pi if kind == 3 else rng.uniform(2, 4.5))
    arc, wave = np.c_[np.cos(angle), np.sin(angle)], np.c_[2.4 * t - 1.2, 0.35 * np.sin(rng.uniform(5, 12) * t)]
    shapes = [
        rng.normal(size=(rows, 2)) * 0.2,
        rng.uniform(-1, 1, (rows, 2)) * [0.9, rng.uniform(0, 0.5)],
        arc,
        arc,
        wave,
    ]
    shapes.append(arc * np.sqrt(rng.random((rows, 1))) * 0.6)
    return shapes[kind] @ rotation(rng, 2) * rng.uniform(0.7, 1.4)


def curved(rng: Rng) -> Labelled:
    """Nested shells, interlocking arcs, spiral arms, or strokes that are placed as close as they can be."""
    count, kind, blur = whole(rng, 2, 7), rng.random(), between(rng, 0.25, 1.1)
    count = count if kind > 0.45 else min(count, rng.integers(2, 5))
    groups = groups_of(rng, count, whole(rng, max(250, 100 * count), 2400))
    t, jitter = rng.random(len(groups)), rng.normal(size=(len(groups), 3 if kind < 0.05 else 2))
    if kind < 0.18:
        directions = rng.normal(size=jitter.shape)
        radii = (groups + rng.choice([0, rng.uniform(0.3, 1)]))[:, None]
        x = radii * directions / np.linalg.norm(directions, axis=1, keepdims=True) + 0.16 * blur * jitter
    elif kind < 0.33:
        bow = (np.sin(np.pi * t) - rng.uniform(0.1, 0.4)) * (-1) ** groups
        x = np.c_[np.cos(np.pi * t) + 1.15 * groups, bow] + 0.13 * blur * jitter
    elif kind < 0.45:
        t = (t if rng.random() < 0.5 else stats.rankdata(t + groups) % (len(t) / count) * count / len(t)) ** 0.7
        turns = rng.uniform(0.5, 1.2)
        angle = 2 * np.pi * (turns * t + groups / count)
        x = (0.25 + t)[:, None] * np.c_[np.cos(angle), np.sin(angle)] + 0.09 * blur * jitter / (turns * count)
    else:
        x, room = np.empty(jitter.shape), rng.uniform(0.25, 0.5)
        for group in range(count):
            own, placed = _stroke(rng, (groups == group).sum()), x[groups < group][::4]
            for reach in np.geomspace(0.2, 8, 150):
                x[groups == group] = moved = own + reach * rotation(rng, 2)[0] * rng.choice([-1, 1])
                if not group or np.linalg.norm(moved[::3, None] - placed, axis=2).min() > room:
                    break
        x += 0.07 * blur * jitter
    x = x @ rotation(rng, x.shape[1])
    if rng.random() < 0.3:
        scattered = rng.random(len(x)) < rng.uniform(0.02, 0.15)
        x[scattered], groups = (
            rng.uniform(x.min(axis=0), x.max(axis=0), x[scattered].shape),
            np.where(scattered, -1, groups),
        )
    return pd.DataFrame(x).add_prefix("x"), groups


def _region(rng: Rng) -> np.ndarray:
    """Many rows that fill a polygon, an ellipse or a thick arc; evenly, or more densely towards one end."""
    x, kind = rng.uniform(-1, 1, (4000, 2)), rng.integers(4)
    if kind == 0:
        x = x[np.hypot(*x.T) < 1]
    elif kind == 1:
        x = x[np.abs(x[:, 0]) < (1 - x[:, 1]) / 2]
    x = x[rng.random(len(x)) < np.exp(rng.choice([0, 0, 0.5, 1]) * (x[:, 0] - 1))]
    if kind == 3:
        angle, radius = x[:, 0] * rng.uniform(1, 2.2), 1.3 + x[:, 1] * rng.uniform(0.08, 0.3)
        x = np.c_[radius * np.cos(angle) - 0.8, radius * np.sin(angle)]
    return x * [1, 1 if kind == 3 else rng.uniform(0.25, 1)] @ rotation(rng, 2) * rng.uniform(0.6, 1.5)


def regions(rng: Rng) -> Labelled:
    """Filled shapes of unlike densities that lie close or touch, perhaps beside bell-shaped clouds."""
    count, room, parts = whole(rng, 2, 6), rng.choice([0.03, 0.15, 0.25, 0.35]), []
    for size in (whole(rng, 70, 300) * rng.uniform(0.6, 2.2, count)).astype(int):
        own = _region(rng)[:size] if rng.random() < 0.8 else rng.normal(size=(size, 2)) * rng.uniform(0.08, 0.3)
        for reach in np.geomspace(0.4, 10, 120) if parts else ():
            moved, placed = own + reach * rotation(rng, 2)[0] * rng.choice([-1, 1]), np.vstack(parts)[::2]
            if np.linalg.norm(moved[::2, None] - placed, axis=2).min() > room * (150 / size) ** 0.5:
                own = moved
                break
        parts.append(own)
    x, groups = np.vstack(parts), np.repeat(np.arange(count), [len(own) for own in parts])
    scattered = rng.uniform(x.min(axis=0), x.max(axis=0), (int(len(x) * rng.choice([0, 0, 0.04, 0.12])), 2))
    return pd.DataFrame(np.vstack([x, scattered])).add_prefix("x"), np.append(groups, np.full(len(scattered), -1))


def arms(rng: Rng) -> Labelled:
    """Few rows, spaced almost evenly along thin lines that wind around each other or run side by side."""
    count, rows = whole(rng, 2, 4), whole(rng, 60, 250)
    groups, t = (
        np.arange(count).repeat(rows),
        (np.tile(np.arange(rows), count) + rng.normal(size=count * rows) / 3) / rows,
    )
    if rng.random() < 0.6:
        turns = rng.uniform(0.6, 1.3)
        angle, spacing = 2 * np.pi * (turns * t + groups / count), 1 / (turns * count)
        x = (0.2 + t)[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    else:
        spacing = rng.uniform(0.15, 0.4)
        x = np.c_[t, rng.uniform(0.05, 0.25) * np.sin(rng.uniform(4, 14) * t) + spacing * groups]
    x += spacing * between(rng, 0.005, 0.08) * rng.normal(size=x.shape)
    return pd.DataFrame(x @ rotation(rng, 2)).add_prefix("x"), groups


def directions(rng: Rng, fine: bool = False) -> Labelled:
    """Like embedded texts: topics within themes, each with a few wordings and a few axes of its own."""
    count, columns = whole(rng, 3, 130) if rng.random() < 0.93 else 1, rng.choice([64, 128, 384])
    count = whole(rng, 8, 110) if fine else count
    groups = groups_of(rng, count, int(np.clip(count * whole(rng, 25, 150), 300, 3500)))
    spectrum = np.arange(1, columns + 1) ** -rng.uniform(0.2, 0.6)

    def vectors(*shape: int) -> np.ndarray:
        return rng.normal(size=(*shape, columns)) * spectrum / np.linalg.norm(spectrum)

    themes = vectors(count)[rng.integers(max(2, count // whole(rng, 1, 8)), size=count) % count] * rng.uniform(0, 1)
    if fine:
        families = rng.integers(max(2, count // whole(rng, 3, 9)), size=count)
        themes = vectors(count)[families] * rng.uniform(0.8, 1.5) + vectors(2)[families % 2] * rng.uniform(0, 1)
    wordings = vectors(count, 4)[groups, rng.integers(4, size=len(groups))] * rng.uniform(0, 0.55)
    axes = np.einsum("ra,rac->rc", rng.normal(size=(len(groups), 5)), vectors(count, 5)[groups]) * rng.uniform(
        0.1, 0.35
    )
    x = (themes + vectors(count) * rng.uniform(0.6, 1.1))[groups] + wordings + axes + vectors(1) * rng.uniform(0, 0.7)
    x += vectors(len(groups)) * rng.uniform(0.5, 1.3) * rng.lognormal(0, 0.25, (len(groups), 1))
    if fine:  # some rows lean far towards another topic
        x += (x[rng.permutation(len(x))] - x) * rng.beta(1, between(rng, 2, 8), (len(x), 1)) * 0.8
    return pd.DataFrame(x / np.linalg.norm(x, axis=1, keepdims=True)).add_prefix("e"), groups


def fine_directions(rng: Rng) -> Labelled:
    """Many topics that overlap, within themes that stand out more than they do."""
    return directions(rng, fine=True)


RECIPES: dict[Callable[[Rng], Labelled], int] = {
    clouds: 420,
    many_clouds: 50,
    rare_clouds: 50,
    nested_clouds: 40,
    long_clouds: 30,
    wide_clouds: 40,
    latent_classes: 110,
    short_surveys: 140,
    ratings: 90,
    abundances: 30,
    one_group: 380,
    continuum: 30,
    curved: 120,
    regions: 100,
    arms: 30,
    directions: 30,
    fine_directions: 36,
}
"""With the number of tables of each that the judge learns from."""
