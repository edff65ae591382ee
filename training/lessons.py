"""What each of the judge's networks is taught."""

from collections.abc import Sequence

import numpy as np
from cases import Case
from networks import Lesson, Recipe, fit

from rwf.mixture.selection.decision import Beliefs
from rwf.mixture.selection.judge import Network

RANKING = Recipe(units=6, members=4, epochs=25, decay=0.01, dropout=0.1)
TRUST = Recipe(units=4, members=3, epochs=40, decay=0.01, dropout=0.1)
_NEAR_BEST = 0.05
"""A proposal that is so much less accurate than another deserves 1/e of its belief."""
_WRONG_COUNT = 0.1
"""What the wrong number of clusters costs, where the number is known for sure."""
_REGRESSION = 0.3
"""The weight of a second aim, that merits follow the accuracies of all proposals and not only of the best."""
_PUBLIC_WEIGHT = 2.0
_CANDIDATES = 7


def ranking_from(cases: Sequence[Case]) -> Network:
    return fit([_ranking(case) for case in cases if case.groups > 1], ("merit",), RANKING)


def trust_from(cases: Sequence[Case], merits: Sequence[np.ndarray]) -> Network:
    """The `merits` must be those of a network that has not seen the case, as on a user's table."""
    return fit([_trust(*own) for own in zip(cases, merits, strict=True)], ("accuracy", "right", "one"), TRUST)


def _ranking(case: Case) -> Lesson:
    counted = case.task.shelf not in ("tables", "embeddings")
    scores = case.accuracies - counted * _WRONG_COUNT * (case.evidence.clusters != case.groups)
    # Where nothing comes near the classes, they say little of what a good proposal is.
    weight = (_PUBLIC_WEIGHT if case.task.is_public else 1) * np.clip(2 * case.accuracies.max(), 0, 1)
    wanted, line = _softmax(scores / _NEAR_BEST), (scores - scores.mean()) / (2 * _NEAR_BEST)

    def gradient(outputs: np.ndarray) -> np.ndarray:
        merits = outputs[:, 0] - outputs.mean()
        return weight * (_softmax(merits) - wanted + _REGRESSION * (merits - line) / len(line))[:, None]

    return Lesson(case.evidence.measures, gradient)


def _trust(case: Case, merits: np.ndarray) -> Lesson:
    beliefs, clusters = Beliefs(case.evidence, merits), case.evidence.clusters
    best = beliefs.shortlist()
    best = best[np.argsort(-beliefs.measures["bet"][best], stable=True)]
    best = np.append(best[: _CANDIDATES - 1], best[_CANDIDATES - 1 :][-1:])  # and the worst, for the far tail
    wanted = np.c_[case.accuracies[best].clip(0), clusters[best] == case.groups, np.full(len(best), case.groups == 1)]
    weights, is_continuum = np.tile([1.0, 1.0, 0.0], (len(best), 1)), case.task.shelf == "continuum"
    weights[1:, 0] = 0.2
    if case.groups == 1 and not is_continuum:  # the other two are given that there are groups
        weights[:] = 0
    weights[0, 2] = not is_continuum

    def gradient(outputs: np.ndarray) -> np.ndarray:
        return weights * (1 / (1 + np.exp(-outputs)) - wanted)

    return Lesson({name: values[best] for name, values in beliefs.measures.items()}, gradient)


def _softmax(values: np.ndarray) -> np.ndarray:
    odds = np.exp(values - values.max())
    return odds / odds.sum()
