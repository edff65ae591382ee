"""What a fit keeps of its search, and what a run says of it."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from rwf.engines.mixture.optima import Optimum
from rwf.errors import counted, listed
from rwf.mixture.selection.decision import Verdict
from rwf.mixture.selection.forms import most_clusters
from rwf.mixture.selection.search import Answer

_FIGURES = ("support", "accuracy", "agreement", "has_valleys")
_WORTH_NAMING = 0.2
"""Among dozens of clusters no number has much support, and none is a runner-up for that."""


def search_group(answer: Answer) -> xr.Dataset:
    """The best partition at each number of clusters, and the alternatives: their labels and the judge's verdicts."""
    counts, others = sorted(answer.by_count), answer.alternatives
    verdicts = [answer.by_count[count] for count in counts]
    labels = answer.labels([*verdicts, *others])
    variables = {name: ("n_clusters", [getattr(own, name) for own in verdicts]) for name in _FIGURES} | {
        "best_form": ("n_clusters", np.array([answer.source(own) for own in verdicts], object)),
        "best_labels": (("n_clusters", "row"), labels[: len(counts)]),
    }
    if others:
        names = ("clusters", *_FIGURES)
        variables |= {f"alternative_{name}": ("alternative", [getattr(own, name) for own in others]) for name in names}
        variables["alternative_labels"] = ("alternative", "row"), labels[len(counts) :]
    attributes = {
        "chosen": answer.verdict.clusters,
        "evidence": answer.verdict.evidence,
        "runners_up": _runners_up(answer),
        "anchored": int(answer.refit.anchored),
        "families": json.dumps(answer.sample.design.treatments),
    }
    return xr.Dataset(variables, {"n_clusters": counts}, attributes)


def search_notes(answer: Answer, optima: Sequence[Optimum], given: bool, small: int = 0) -> Iterator[str]:
    """`given` is whether the user named the number of clusters, and `small` how many the search could not see."""
    sample, verdict, first = answer.sample, answer.verdict, answer.refit.fits[0]
    columns: dict[str, list[str]] = {}
    for name, treatment in sample.design.treatments.items():
        columns.setdefault(treatment, []).append(name)
    yield from (f"Taken as {treatment}: {listed(names)}." for treatment, names in columns.items())
    if sample.copies is not None:
        yield f"Equal rows count as copies of one observation: there are {sample.copies.max() + 1:,} distinct ones."
    if small:
        yield f"Among more rows than the search judges, found {counted(small, 'small group')} beyond empty space."
    if not given and verdict.evidence == "weak":
        yield f"The support for {verdict.clusters} clusters is weak: the rows could well be grouped differently."
    if not given and (close := _runners_up(answer)):
        yield f"Nearly as well supported: {listed(close)} clusters. To see one, give --clusters."
    if not given and answer.offer and 1 < verdict.clusters == max(answer.by_count):
        limit = f"{counted(len(answer.offer.points), 'row')} can show no more"
        why = limit if verdict.clusters >= most_clusters(len(answer.offer.points)) else "nothing proposed more"
        yield f"No number above {verdict.clusters} was tried, since {why}. To try one, give --clusters."
    if first.components > first.clusters:
        yield f"The clusters are not ellipses, so they are made of {first.components} components in all."
    if answer.refit.anchored:
        yield "A free fit would drift from these clusters, so their surest rows are held in place in every draw."
    shares = "; ".join(f"{own.mixture.form.name} ({own.share:.0%})" for own in optima if own.share)
    yield f"Forms, with their shares of the draws: {shares}."


def _runners_up(answer: Answer) -> list[int]:
    """Those with at least half the chosen one's support, and half its accuracy."""
    chosen: Verdict = answer.verdict
    others = (own for own in answer.by_count.values() if own is not chosen and 2 * own.accuracy >= chosen.accuracy)
    return sorted(own.clusters for own in others if 2 * own.support >= max(chosen.support, _WORTH_NAMING))
