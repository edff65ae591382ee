"""Fitting a network by Adam, a few tasks at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rwf.mixture.selection.judge import Network

_TASKS_A_STEP = 24
_RATE = 0.01


class Lesson(NamedTuple):
    """One task's proposals."""

    measures: dict[str, np.ndarray]
    gradient: Callable[[np.ndarray], np.ndarray]
    """Of the task's loss, from the outputs: both are (proposal, output)."""
    dropout: float = 0.0
    """The chance that a measure is hidden, if it is more than the recipe's."""


class Recipe(NamedTuple):
    units: int
    members: int
    """So many networks are trained apart and averaged, which makes one with all their units."""
    epochs: int
    decay: float
    dropout: float


def fit(lessons: Sequence[Lesson], outputs: tuple[str, ...], recipe: Recipe, seed: int = 0) -> Network:
    names = tuple(lessons[0].measures)
    pooled = np.array([np.concatenate([lesson.measures[name] for lesson in lessons]) for name in names])
    blank = Network(names, np.c_[pooled.mean(axis=1), pooled.std(axis=1).clip(1e-3)], np.empty(0), outputs, np.empty(0))
    inputs = [blank.standardised(lesson.measures).astype(np.float32) for lesson in lessons]
    each = (
        _member(inputs, lessons, len(outputs), recipe, np.random.default_rng([seed, n])) for n in range(recipe.members)
    )
    inners, outers = zip(*each, strict=True)
    outer = np.vstack([sum(own[0] for own in outers), *(own[1:] for own in outers)]) / recipe.members
    return replace(blank, inner=np.hstack(inners).astype(float), outer=outer.astype(float))


def _member(
    inputs: list[np.ndarray], lessons: Sequence[Lesson], outputs: int, recipe: Recipe, rng: np.random.Generator
) -> list[np.ndarray]:
    width = inputs[0].shape[1]
    inner, outer = weights = [
        (rng.normal(size=shape) / 2 / shape[0] ** 0.5).astype(np.float32)
        for shape in ((width, recipe.units), (recipe.units + 1, outputs))
    ]
    order = np.concatenate([rng.permutation(len(lessons)) for _ in range(recipe.epochs)])
    steps, means, squares = np.array_split(order, len(order) // _TASKS_A_STEP), [0.0, 0.0], [0.0, 0.0]
    for step, tasks in enumerate(steps, 1):
        # A measure is dropped for all of a task's proposals at once, so that no single one is leant on.
        dropout = np.array([[max(lessons[task].dropout, recipe.dropout)] for task in tasks])
        kept = ((rng.random((len(tasks), width)) > dropout) / (1 - dropout)).astype(np.float32)
        kept[:, 0] = 1
        x = np.concatenate([inputs[task] * own for task, own in zip(tasks, kept, strict=True)])
        hidden = np.tanh(x @ inner)
        parts = np.split(outer[0] + hidden @ outer[1:], np.cumsum([len(inputs[task]) for task in tasks])[:-1])
        pull = np.concatenate([lessons[task].gradient(own) for task, own in zip(tasks, parts, strict=True)])
        pull = pull.astype(np.float32) / len(tasks)
        gradients = x.T @ (pull @ outer[1:].T * (1 - hidden**2)), np.vstack([pull.sum(axis=0), hidden.T @ pull])
        for place, (own, gradient) in enumerate(zip(weights, gradients, strict=True)):
            gradient[1:] += recipe.decay * own[1:] * (0.1 if own is outer else 1)
            means[place], squares[place] = (
                0.9 * means[place] + 0.1 * gradient,
                0.99 * squares[place] + 0.01 * gradient**2,
            )
            size = _RATE * (1 - step / len(steps)) * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
            own -= size * means[place] / (np.sqrt(squares[place]) + 1e-8)
    return weights
