"""A study's tables for the report and the workbook, and what the plain answer says of them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rwf.data.captions import unnamed_captioner
from rwf.errors import InputError, counted, listed, spelled
from rwf.reporting.blocks import Block, Listing, Picture, Points
from rwf.reporting.methods import methods
from rwf.reporting.numbers import numbers, whole_percent
from rwf.summary.findings import Findings
from rwf.summary.study.tables import Study

_CLEARLY_LOWER = 6.0
"""A difference in BIC that is usually called strong evidence. Less is no preference worth a sentence."""
_SHOWN_CLUSTERS, _SHOWN_LINES, _TOLD_LEVELS = 12, 200, 6
_NAMING_COLUMNS = ("column", "other", "outcome", "term")
"""Those of a study's tables whose cells name columns of the user's."""
_INTERVALS = "In brackets are 95% intervals."
_LOW_TO_HIGH = "Each 95% interval runs from low to high."
_CORRECTED = f"These allow for misplaced rows. {_INTERVALS}"


class StudyTable(NamedTuple):
    title: str
    frame: pd.DataFrame
    caption: str
    cells: Callable[[pd.DataFrame], list[list[str]]]
    """The header, and then the lines, as a page shows them."""


def study_tables(findings: Findings) -> dict[str, pd.DataFrame]:
    """By title; no index holds data. Empty unless the fit is a mixture that is a study, or is small enough."""
    return {table.title: table.frame for table in _tables(study)} if (study := _shown(findings)) else {}


def captioned_tables(findings: Findings) -> list[tuple[str, pd.DataFrame, str]]:
    """The same with their titles and captions, for a sheet, in which an interval is two columns."""
    tables = _tables(study) if (study := _shown(findings)) else ()
    return [(own.title, own.frame, own.caption.replace(_INTERVALS, _LOW_TO_HIGH)) for own in tables]


def study_blocks(findings: Findings) -> list[Block]:
    """For the report."""
    if not (study := _shown(findings)):
        return []
    blocks: list[Block] = []
    titles = {f"cluster {number}": f"{number} {name}" for number, name in enumerate(findings.given_names) if name}
    for table in _tables(study) if study.draws.clusters <= _SHOWN_CLUSTERS else [_fits(study)]:
        header, *lines = table.cells(table.frame)
        header = [titles.get(title, title) for title in header]
        more = f" The first {_SHOWN_LINES} of {len(lines):,} lines are shown." * (len(lines) > _SHOWN_LINES)
        blocks.append(Listing(table.title, header, lines[:_SHOWN_LINES], spelled(table.caption) + more))
    if study.figures.names and 1 < study.draws.clusters <= _SHOWN_CLUSTERS and study.is_asked_for:
        from rwf.plot.profiles import draw_profiles, profile_size

        blocks.insert(
            2, Picture("Profiles", partial(draw_profiles, study, names=findings.given_names), size=profile_size(study))
        )
    paragraph, *references = methods(study)
    return [*blocks, Points("Methods", [paragraph]), *[Points("References", references)] * bool(references)]


def checks(findings: Findings) -> Points:
    """What speaks against the model or its number of clusters."""
    study, items = _shown(findings), []
    if study and study.draws.components == study.draws.clusters:
        bic, chosen = study.fits["bic"], study.draws.clusters
        if (best := bic.idxmin()) != chosen:
            extent = ", the most that were fitted" * bool(best == bic.index[-1])
            items.append(
                f"BIC {'prefers' if bic[chosen] - bic[best] >= _CLEARLY_LOWER else 'slightly prefers'} "
                f"{counted(best, 'cluster')}{extent} ({bic[best]:,.0f} against {bic[chosen]:,.0f})."
                + " It also adds clusters for skew and for columns that go together."
                * bool(best > chosen)
            )
        items += map(unnamed_captioner(study.draws.table), map(spelled, _dependent_pairs(study)))
    return Points("Checks of the model", items)


def second_step(findings: Findings) -> list[Points]:
    """The outcomes and predictors that the user named, for the terminal."""
    if not (study := findings.study) or study.draws.clusters == 1:
        return []
    outcomes = [_told_outcome(name, study.outcome(name)) for name in study.named_outcomes]
    odds, refusal = _log_odds(study)
    predictors = [refusal] if refusal else []
    if odds is not None:
        ratios = odds.assign(**np.exp(odds[["estimate", "low", "high"]])).query("term != 'intercept'")
        predictors = [f"{term}: {_by_cluster(own, ratio=True)}." for term, own in ratios.groupby("term", sort=False)]
    outcomes, predictors = (list(map(unnamed_captioner(study.draws.table), own)) for own in (outcomes, predictors))
    return [
        Points("Outcomes", outcomes, _CORRECTED),
        Points("Predictors: odds ratios against cluster 0", predictors, _CORRECTED * (odds is not None)),
    ]


def _dependent_pairs(study: Study) -> Iterator[str]:
    """Where a pair has a cluster to itself, the others only make up for that, and go unnamed."""
    if pair := study.pair_for_a_cluster:
        yield (
            f"One cluster may be false, since {pair[0]} and {pair[1]} go together within clusters: with the two named "
            "in --joint, one cluster fewer has a lower BIC."
        )
    elif named := "; ".join(f"{pair.column} and {pair.other}" for pair in study.dependence.itertuples()):
        mend = "To model a pair of answers together, name it in --joint."
        if any(family.continuous for family in study.fit_table.mixture.families):
            mend = "To let numbers go together, use --set loss.covariance=full."
        yield f"Some columns still go together within clusters: {named}. That can make false clusters. {mend}"


def _shown(findings: Findings) -> Study | None:
    study = findings.study
    return study if study and (study.is_asked_for or (study.is_quick and not findings.embeddings)) else None


def _tables(study: Study) -> Iterator[StudyTable]:
    captioned = unnamed_captioner(study.draws.table)
    for table in _tables_by_column_names(study):
        named = {key: table.frame[key].map(captioned) for key in _NAMING_COLUMNS if key in table.frame}
        yield table._replace(frame=table.frame.assign(**named))


def _tables_by_column_names(study: Study) -> Iterator[StudyTable]:
    yield _fits(study)
    if study.draws.clusters == 1:
        return
    caption = f"Each cluster's share of the population, in which a row counts by its chance of belonging. {_INTERVALS}"
    yield StudyTable("Shares", study.shares().reset_index(), caption, partial(_across, keys=[], share=True))
    if study.figures.names:
        caption = f"The means of numbers, and the chances of answers. {_INTERVALS}"
        yield StudyTable("Parameters", study.parameters(), caption, partial(_across, keys=["column", "level"]))
    caption = f"Of the rows that truly belong to a cluster, the share that gets each label. {_INTERVALS}"
    yield StudyTable("Classification", study.classification(), caption, partial(_across, keys=["assigned"], share=True))
    if study.named_outcomes:
        each = [(name, study.outcome(name)) for name in study.named_outcomes]
        frame = pd.concat([own.assign(outcome=name, pvalue=own.attrs["pvalue"]) for name, own in each])
        frame = frame[["outcome", *frame.columns.drop("outcome")]].reset_index(drop=True)
        caption = f"Means, or the shares of levels. The p-value is for no difference between clusters. {_CORRECTED}"
        yield StudyTable("Outcomes", frame, caption, partial(_across, keys=["outcome", "level"]))
    if (odds := _log_odds(study)[0]) is not None:
        caption = f"Log odds against cluster 0, from {counted(odds.attrs['rows'], 'row')}. {_CORRECTED}"
        yield StudyTable("Predictors", odds, caption, partial(_across, keys=["term"]))
    if study.draws.components == study.draws.clusters and len(study.dependence):
        caption = (
            "The model takes these pairs to be independent within clusters, and they are not. The statistic is twice "
            "what the log-likelihood gains if a pair is modelled jointly, and the strength is like a correlation."
        )
        yield StudyTable("Local dependence", study.dependence, caption, _pair_cells)


def _fits(study: Study) -> StudyTable:
    caption = (
        f"The form is “{study.fits.attrs['form']}”, with one component a cluster. Lower AIC, BIC and ICL are better, "
        "and an entropy of 1 is perfect separation. A fit that only one start reached may not be the best there is."
    )
    return StudyTable("Fits", study.fits.reset_index(), caption, _fit_cells)


def _log_odds(study: Study) -> tuple[pd.DataFrame | None, str]:
    """Or else why there are none. The rest of the answer stands without them."""
    try:
        return study.predictors(study.named_predictors) if study.named_predictors else None, ""
    except InputError as error:
        return None, str(error)


def _fit_cells(fits: pd.DataFrame) -> list[list[str]]:
    header = [
        "clusters",
        "log-likelihood",
        "parameters",
        "AIC",
        "BIC",
        "ICL",
        "entropy",
        "smallest",
        "starts",
        "at best",
    ]
    lines = (
        [
            str(fit.n_clusters),
            f"{fit.log_likelihood:,.1f}",
            f"{fit.parameters:,}",
            *(f"{value:,.1f}" for value in (fit.aic, fit.bic, fit.icl)),
            "" if np.isnan(fit.entropy) else f"{fit.entropy:.2f}",
            whole_percent(fit.smallest_share),
            str(fit.starts),
            str(fit.reached_best),
        ]
        for fit in fits.itertuples()
    )
    return [header, *lines]


def _pair_cells(pairs: pd.DataFrame) -> list[list[str]]:
    lines = (
        [pair.column, pair.other, f"{pair.statistic:,.1f}", str(pair.parameters), f"{pair.strength:.2f}"]
        for pair in pairs.itertuples()
    )
    return [["column", "other", "statistic", "parameters", "strength"], *lines]


def _across(frame: pd.DataFrame, keys: list[str], share: bool = False) -> list[list[str]]:
    """A column for each cluster."""
    named, tested = frame[keys].astype(object).fillna("").astype(str), "pvalue" in frame
    lines: list[list[str]] = []
    last = None
    for _, own in frame.groupby([named[key] for key in keys] or np.zeros(len(frame)), sort=False):
        names = named.loc[own.index[0]].tolist()
        is_share = share or ("level" in keys and bool(names[-1]))
        first, last = not names or names[0] != last, names[0] if names else None
        pvalue = [_pvalue(own["pvalue"].iloc[0]) * first] if tested else []
        lines.append([*(names if first else ["", *names[1:]]), *_estimates(own, is_share), *pvalue])
    return [[*keys, *(f"cluster {cluster}" for cluster in frame["cluster"].unique()), *["p"] * tested], *lines]


def _estimates(frame: pd.DataFrame, share: bool, ratio: bool = False) -> list[str]:
    values = frame[["estimate", "low", "high"]].to_numpy(float)
    texts: Sequence[Any] = numbers(values.ravel(), digits=3)
    if share:
        texts = ["" if np.isnan(value) else f"{100 * value:.0f}" for value in values.ravel()]
    elif ratio:
        texts = ["" if np.isnan(own) else f"{own:.2f}" if own < 10 else f"{own:,.0f}" for own in values.ravel()]
    elif len(finite := values[np.isfinite(values)]) and np.abs(finite).max() < 10 and np.ptp(finite) > 0.1:
        texts = ["" if np.isnan(value) else f"{value:z.2f}" for value in values.ravel()]
    return [
        f"{estimate}{'%' * share}{f' [{low}, {high}]' * bool(low and high)}" if estimate else "not known"
        for estimate, low, high in np.reshape(texts, (-1, 3))
    ]


def _by_cluster(frame: pd.DataFrame, share: bool = False, ratio: bool = False) -> str:
    each = zip(_estimates(frame, share, ratio), frame["cluster"], strict=True)
    return listed((f"{figure} in cluster {cluster}" for figure, cluster in each), most=_SHOWN_CLUSTERS)


def _told_outcome(name: str, frame: pd.DataFrame) -> str:
    pvalue = _pvalue(frame.attrs["pvalue"])
    opening = f"{name} (p {pvalue if pvalue.startswith('<') else f'= {pvalue}'})" if pvalue else name
    if frame["level"].isna().all():
        return f"{opening}: on average {_by_cluster(frame)}."
    levels = list(frame.groupby("level", sort=False))
    if len(levels) > _TOLD_LEVELS:
        return f"{opening}: its {len(levels)} levels are in the report."
    told = levels[1:] if len(levels) == 2 else levels
    return f"{opening}: {'; '.join(f'{level} for {_by_cluster(own, share=True)}' for level, own in told)}."


def _pvalue(value: float) -> str:
    return "" if np.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"
