"""Step 2: named measures of each proposal. None sees a class, or anything that names a table."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rwf.mixture.selection.fitting import comparable
from rwf.mixture.selection.forms import FormFits
from rwf.mixture.selection.proposals import Proposal
from rwf.mixture.selection.separation import Separation
from rwf.numerics.partitions import rand_of_pairs
from rwf.plugin import Array, PointCloud

Measures = dict[str, Array]
"""By name, a value for each proposal."""
_KINDS = ("mixture", "centres", "subspace", "graph", "density")
_NESTED = 0.93
"""A partition refines another if this share of the pairs that it keeps together are together there too."""
_AGAINST_THE_BEST = [
    "agree_top",
    "agree_all",
    "agree_same",
    "agree_mixture",
    "agree_graph",
    "silhouette",
    "shared_icl",
    "valley_surety",
    "least_valley_surety",
    "least_valley_depth",
    "least_log_distance",
    "least_border_sparseness",
]
_PRICES = (
    ("fine", "log_leak", 4),
    ("middle", "log_leak", 15),
    ("coarse", "log_leak", 60),
    ("thin", "log_near_leak", 150),
)
_FEW_COLUMNS, _MANY_COLUMNS = 3, 60
OF_DENSITY = ("peak", "border", "near_leak", "thin")
_AGAIN_IN_FEW = [
    "log_clusters",
    "agree_density",
    "agree_graph",
    "agree_bic",
    "agree_all",
    "from_mixture",
    "silhouette",
    "log_leak",
    "log_worst_leak",
    "bic_gain",
]
_AGAIN_IN_MANY = ("log_clusters", "behind_in_silhouette", "behind_in_shared_icl", "behind_in_fine_stability")
_OF_REFINEMENTS = ("agree_top", "silhouette", "least_valley_surety", "least_border_sparseness", "shared_icl")


class Evidence(NamedTuple):
    measures: Measures
    nearness: Array
    """(proposal, proposal): their adjusted Rand index."""
    clusters: Array


class Likelihoods(NamedTuple):
    """What the fits of the forms say, as plain numbers."""

    by_count: Measures
    """`clusters`, and at each the best `bic` and `icl`, the `doubt` of a row, and the `next_gain`."""
    own: Array
    """(proposal, 2): the BIC and ICL of those that are comparable fits, and otherwise NaN."""
    table: Mapping[str, float]


def likelihoods_of(fits: FormFits, proposals: Sequence[Proposal], one_group: Mapping[str, float]) -> Likelihoods:
    counts, able = sorted(fits.at), {id(fit) for own in fits.at.values() for fit in comparable(own)}
    by_count = {
        "clusters": counts,
        "bic": [fits.best(count).bic for count in counts],
        "icl": [fits.best(count, "icl").icl for count in counts],
        "doubt": [fits.best(count).entropy / fits.best(count).rows for count in counts],
        "next_gain": [np.mean(fits.further_gains(count)[:2] or [3.0]) for count in counts],
    }
    own = [(fit.bic, fit.icl) if fit and id(fit) in able else (np.nan,) * 2 for *_, fit in proposals]
    table = {"saturated": fits.is_saturated, "fitted_rows": len(fits.fitters.weights), **one_group}
    return Likelihoods({name: np.array(values) for name, values in by_count.items()}, np.array(own), table)


def gather(points: PointCloud, proposals: Sequence[Proposal], likelihoods: Likelihoods) -> Evidence:
    kinds, clusters = np.array([own.kind for own in proposals]), np.array([own.clusters for own in proposals])
    distinct, copies = _distinct(proposals)
    each = [*map(Separation(points), distinct)]
    found = {name: np.array([own[name] for own in each], float)[copies] for name in each[0]}
    both = _pairs_together(distinct)[np.ix_(copies, copies)]
    nearness = rand_of_pairs(both, both.diagonal(), both.diagonal()[:, None], len(points))
    found |= {f"from_{kind}": kinds == kind for kind in _KINDS} | _agreement(nearness, kinds, clusters)
    beyond = np.where(clusters > likelihoods.by_count["clusters"][-1], found["shared_icl"], -np.inf)
    if beyond.max() == found["shared_icl"].max():  # the fits stopped too soon
        likelihoods = likelihoods._replace(table={**likelihoods.table, "saturated": False})
    found |= _likelihood(likelihoods, nearness, clusters) | _stability(found)
    refines = (both > _NESTED * both.diagonal()) & (clusters > clusters[:, None]) & (nearness < 0.97)
    for name in _OF_REFINEMENTS:  # would one of its clusters split as well?
        finer = np.where(refines, found[name], found[name].min()).max(axis=1)
        found[f"finer_{name}"] = np.arcsinh(finer - found[name])
    found["finer_log_worst_leak"] = np.where(refines, found["log_worst_leak"], 0).min(axis=1)
    found |= {f"behind_in_{name}": np.arcsinh(found[name].max() - found[name]) for name in _AGAINST_THE_BEST}
    found["shared_icl_behind"] = np.arcsinh((found["shared_icl"].max() - found["shared_icl"]) * len(points) / 10)
    found["shared_icl"] = np.arcsinh(3 * found["shared_icl"])
    found["leak_rank"] = (found["log_leak"] > found["log_leak"][:, None]).mean(axis=1)
    found |= {name: np.full(len(kinds), value) for name, value in _of_table(points, likelihoods).items()}
    found |= _in_few_columns(found, points) | _in_many_columns(found, points)
    return Evidence({name: np.nan_to_num(values.astype(float)) for name, values in found.items()}, nearness, clusters)


def _in_few_columns(found: Measures, points: PointCloud) -> Measures:
    """In a plane or in space, the density can be seen, and clusters of any shape told by it. In more columns it cannot.

    So the measures of density count only there, and some others get a second weight there.
    """
    few = float(points.z.shape[1] <= _FEW_COLUMNS and not points.discrete.size)
    only = {name: few * values for name, values in found.items() if any(word in name for word in OF_DENSITY)}
    again = {f"few_{name}": few * found[name] for name in _AGAIN_IN_FEW}
    return only | again | {"few_columns": np.full(len(found["log_clusters"]), few)}


def _in_many_columns(found: Measures, points: PointCloud) -> Measures:
    """Embeddings have more and finer groups than tables of measurements, so some measures get a second weight there."""
    many = float(points.continuous.shape[1] > _MANY_COLUMNS)
    again = {f"many_{name}": many * found[name] for name in _AGAIN_IN_MANY}
    return again | {"many_columns": np.full(len(found["log_clusters"]), many)}


def _distinct(proposals: Sequence[Proposal]) -> tuple[list[Array], Array]:
    """The partitions that differ, and which of them each proposal is."""
    seen, distinct, copies = dict[bytes, int](), list[Array](), []
    for labels, *_ in proposals:
        firsts = np.empty(labels.max() + 1, np.int32)
        firsts[labels[::-1]] = np.arange(len(labels))[::-1]
        copies.append(place := seen.setdefault(firsts[labels].tobytes(), len(seen)))
        distinct += [labels] * (place == len(distinct))
    return distinct, np.array(copies)


def _pairs_together(partitions: Sequence[Array]) -> Array:
    """For each two partitions, the ordered pairs of rows that are together in both."""
    counts = np.array([labels.max() + 1 for labels in partitions])
    order = np.argsort(-counts, stable=True)  # so that a large table is made only against small ones
    firsts = np.cumsum(counts[order]) - counts[order]
    cells, both = np.array([partitions[place] for place in order]) + firsts[:, None], np.empty((len(order),) * 2)
    for rank, place in enumerate(order):
        codes = cells[rank:] * counts[place]
        codes += partitions[place] - firsts[rank] * counts[place]
        shared = np.bincount(codes.ravel())
        pairs = np.add.reduceat(shared * (shared - 1), (firsts[rank:] - firsts[rank]) * counts[place])
        both[place, order[rank:]] = both[order[rank:], place] = pairs
    return both


def _agreement(nearness: Array, kinds: Array, clusters: Array) -> Measures:
    """Methods that work differently cut a real group differently, but all find the true borders."""

    def top(among: Array, count: int) -> Array:
        return np.asarray(
            np.sort(nearness * (among & ~np.eye(len(kinds), dtype=bool)), axis=1)[:, -count:].mean(axis=1)
        )

    other_kind = kinds != kinds[:, None]
    found = {"agree_best": top(other_kind, 1), "agree_top": top(other_kind, 5), "agree_all": nearness.mean(axis=1)}
    found |= {
        "agree_same": top(clusters == clusters[:, None], 5),
        "agree_across": top(clusters != clusters[:, None], 4),
    }
    return found | {f"agree_{kind}": top(kinds == kind, 3 if kind == "mixture" else 1) for kind in _KINDS}


def _stability(found: Measures) -> Measures:
    """The information in the labels, less a price on the links that they cut; against the best on offer."""
    information, measures = found["evenness"] * found["log_clusters"], {}
    for name, leak, price in _PRICES:
        worth = information - price * np.exp(found[leak])
        measures[f"behind_in_{name}_stability"] = np.arcsinh(4 * (worth.max() - worth))
    return measures


def _likelihood(likelihoods: Likelihoods, nearness: Array, clusters: Array) -> Measures:
    """Of the best form at the proposal's number of clusters, and of the proposal itself where it is a fit."""
    by_count, own, table = likelihoods
    at = {name: np.interp(clusters, by_count["clusters"], values) for name, values in by_count.items()}
    span = max(by_count["bic"].max() - by_count["bic"][0], 0.02 * table["fitted_rows"])
    found = {"doubt": at["doubt"], "next_gain": np.arcsinh(at["next_gain"]), "past_fits": clusters > at["clusters"]}
    fewer = np.interp(clusters - 1, by_count["clusters"], np.maximum.accumulate(by_count["bic"]))
    found["last_gain"] = np.arcsinh((at["bic"] - fewer) / 5)
    for name, scores in zip(("bic", "icl"), own.T, strict=True):
        best = by_count[name].argmax()
        leading = np.nan_to_num(scores, nan=-np.inf)
        found |= {
            f"{name}_gain": np.clip((at[name] - by_count["bic"][0]) / span, -1, 1),
            f"{name}_behind": np.arcsinh((by_count[name][best] - at[name]) / 5),
            f"past_{name}": np.log(clusters / by_count["clusters"][best]),
            f"at_{name}": clusters == by_count["clusters"][best],
            f"own_{name}": np.nan_to_num(np.clip((scores - at[name]) / span, -1, 0), nan=-0.3),
            f"agree_{name}": nearness[leading.argmax()],
        }
    alike = np.where((clusters == clusters[:, None]) & ~np.isnan(own[:, 0]), own[:, 0], -np.inf)
    found["agree_likeliest_here"] = nearness[np.arange(len(alike)), alike.argmax(axis=1)] * np.isfinite(
        alike.max(axis=1)
    )
    found["agree_saturated"] = table["saturated"] * found["agree_bic"]
    return found | {"at_saturated": table["saturated"] * found["at_bic"]}


def _of_table(points: PointCloud, likelihoods: Likelihoods) -> dict[str, float]:
    (by_count, _, table), distances = likelihoods, points.neighbours[1]
    variances = np.linalg.eigvalsh(points.reduced.T @ points.reduced)[::-1] / len(points) + 1e-12
    total, best = points.z.var(axis=0).sum() + 1e-12, by_count["bic"].argmax()
    gain = math.asinh((by_count["bic"][1:].max() - by_count["bic"][0]) / 5)
    return (
        {name: value for name, value in table.items() if name != "fitted_rows"}
        | {
            "log_rows": math.log(len(points)),
            "log_coordinates": math.log(points.z.shape[1]),
            "discrete_share": points.discrete.var(axis=0).sum() / total,
            "first_component": variances[0] / total,
            "second_component": variances[1:2].sum() / variances[0],
            "log_dimension": -math.log(
                np.log(distances[:, -1:] / distances).mean().clip(0.02)
            ),  # Levina and Bickel (2004)
            "best_gain": math.asinh(10 * (by_count["bic"][1:].max() - by_count["bic"][0]) / table["fitted_rows"]),
            "best_gain_in_all": gain,
            "over_any_one_group": min(gain, table["over_rival"]) if table["has_rival"] else gain,
            "log_likeliest": math.log(by_count["clusters"][best]),
            "gain_past_likeliest": math.asinh(by_count["next_gain"][best]),
        }
    )
