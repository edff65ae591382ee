"""What each of the judge's networks is taught."""

from collections.abc import Sequence

import numpy as np
from cases import Case
from networks import Lesson, Recipe, fit

from rwf.mixture.selection.decision import Beliefs
from rwf.mixture.selection.evidence import OF_DENSITY
from rwf.mixture.selection.judge import Network

RANKING = Recipe(units=8, members=5, epochs=16, decay=0.003, dropout=0.1)
REAL_RANKING = Recipe(units=4, members=4, epochs=20, decay=0.01, dropout=0.4)
TRUST = Recipe(units=6, members=3, epochs=30, decay=0.002, dropout=0.05)
GROUPING = Recipe(units=6, members=4, epochs=60, decay=0.003, dropout=0.03)
_NEAR_BEST = 0.05
"""A proposal that is so much less accurate than another deserves 1/e of its belief."""
_WRONG_COUNT = 0.1
"""What the wrong number of clusters costs, where the number is known for sure."""
_REGRESSION = 0.2
"""The weight of a second aim, that merits follow the accuracies of all proposals and not only of the best."""
_PUBLIC_WEIGHT = 2.0
_TABLE_WEIGHT, _TABLE_REGRESSION, _TABLE_DROPOUT = 1.5, 1.5, 0.3
"""A real table's classes are one grouping of several, so which proposal is best is partly luck. It is trusted less."""
_CANDIDATES = 7
_OF_GROUPING = [
    "log_rows",
    "log_coordinates",
    "discrete_share",
    "few_columns",
    "many_columns",
    "first_component",
    "second_component",
    "log_dimension",
    "best_gain",
    "best_gain_in_all",
    "log_likeliest",
    "gain_past_likeliest",
    "saturated",
    "has_rival",
    "over_any_one_group",
    "over_normal_scores",
    "bet",
    "merit",
    "log_clusters",
    "log_smallest",
    "agree_top",
    "agree_mixture",
    "valley_surety",
    "log_distance",
    "silhouette",
    "doubt",
    "log_leak",
    "lowest_fine_peak_surety",
    "lowest_smooth_peak_surety",
]
"""Each table is one example here, so there are too few to learn from every measure."""


def ranking_from(cases: Sequence[Case]) -> Network:
    return fit([_ranking(case) for case in cases if case.groups > 1], ("merit",), RANKING)


def real_ranking_from(cases: Sequence[Case]) -> Network:
    """Without the measures of very few or very many columns, which few real tables have."""
    names = [name for name in cases[0].evidence.measures if not any(map(name.count, ("few_", "many_", *OF_DENSITY)))]
    lessons = (_ranking(case) for case in cases if case.task.shelf == "tables")
    narrowed = [own._replace(measures={name: own.measures[name] for name in names}) for own in lessons]
    return fit(narrowed, ("merit",), REAL_RANKING)


def trust_from(cases: Sequence[Case], merits: Sequence[np.ndarray]) -> Network:
    """The `merits` must be those of a network that has not seen the case, as on a user's table."""
    pairs = zip(cases, merits, strict=True)
    lessons = [_trust(case, own) for case, own in pairs if case.groups > 1 or case.task.shelf == "continuum"]
    return fit(lessons, ("accuracy", "right"), TRUST)


def grouping_from(cases: Sequence[Case], merits: Sequence[np.ndarray]) -> Network:
    """A continuum is left out, since one group and a cut are both fair answers there."""
    pairs = zip(cases, merits, strict=True)
    lessons = [_grouping(case, own) for case, own in pairs if case.task.shelf != "continuum"]
    return fit(lessons, ("one", "real"), GROUPING)


def _ranking(case: Case) -> Lesson:
    best, is_table = case.accuracies.max(), case.task.shelf == "tables"
    scores = case.accuracies - (case.task.shelf != "embeddings") * _WRONG_COUNT * (
        case.evidence.clusters != case.groups
    )
    weight, regression = _PUBLIC_WEIGHT if case.task.is_public else 1, _REGRESSION
    if is_table:
        scores, regression = case.accuracies / max(best, 0.25), _TABLE_REGRESSION
        weight = _TABLE_WEIGHT * (1 if case.task.variant else 2)
    weight *= np.clip(2 * best, 0, 1)  # where nothing comes near the classes, they say little of what is good
    wanted, line = _softmax(scores / _NEAR_BEST), (scores - scores.mean()) / (2 * _NEAR_BEST)

    def gradient(outputs: np.ndarray) -> np.ndarray:
        merits = outputs[:, 0] - outputs.mean()
        return weight * (_softmax(merits) - wanted + regression * (merits - line) / len(line))[:, None]

    return Lesson(case.evidence.measures, gradient, is_table * _TABLE_DROPOUT)


def _trust(case: Case, merits: np.ndarray) -> Lesson:
    beliefs, clusters = Beliefs(case.evidence, merits), case.evidence.clusters
    best = beliefs.shortlist()
    best = best[np.argsort(-beliefs.measures["bet"][best], stable=True)]
    best = np.append(best[: _CANDIDATES - 1], best[_CANDIDATES - 1 :][-1:])  # and the worst, for the far tail
    weights = np.ones((len(best), 2)) * (_PUBLIC_WEIGHT if case.task.is_public else 1)
    weights[1:, 0] /= 5
    wanted = np.c_[case.accuracies[best].clip(0), clusters[best] == case.groups]
    return _of_chances({name: values[best] for name, values in beliefs.measures.items()}, wanted, weights)


def _grouping(case: Case, merits: np.ndarray) -> Lesson:
    measures = Beliefs(case.evidence, merits).measures
    # Groups that no proposal comes near may as well not be there. And few real tables are of one group.
    weight = 0.55 if case.groups == 1 else _PUBLIC_WEIGHT if case.task.is_public else min(2 * case.accuracies.max(), 1)
    best, is_table = [measures["bet"].argmax()], case.task.shelf == "tables"
    wanted, weights = np.array([case.groups == 1, is_table]), np.array([max(weight, 0), 1 if is_table else 0.5])
    return _of_chances({name: measures[name][best] for name in _OF_GROUPING}, wanted, weights)


def _of_chances(measures: dict[str, np.ndarray], wanted: np.ndarray, weights: np.ndarray) -> Lesson:
    return Lesson(measures, lambda outputs: weights * (1 / (1 + np.exp(-outputs)) - wanted))


def _softmax(values: np.ndarray) -> np.ndarray:
    odds = np.exp(values - values.max())
    return odds / odds.sum()
