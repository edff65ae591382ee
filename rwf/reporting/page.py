"""`rwf.report`. The page holds no script, and its policy forbids any."""

import base64
import io
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from rwf.data.captions import unnamed_captioner
from rwf.plot import svg
from rwf.plot.palette import as_hex, colors
from rwf.plot.projection import views
from rwf.plot.text import visible
from rwf.reporting import answer
from rwf.reporting.blocks import Listing, Paragraph, Picture, Points, numeric_columns
from rwf.reporting.heat_map import HIGHER, LOWER, heat_map
from rwf.reporting.levels import other_answers, other_levels, support_bars
from rwf.reporting.names import names_of
from rwf.reporting.overview import overview, overview_of
from rwf.reporting.rules import rule_listing
from rwf.reporting.study import checks, second_step, study_blocks
from rwf.reporting.succession import succession_blocks
from rwf.reporting.topics import topic_words
from rwf.store.fits import Fit
from rwf.summary.answers import as_warned_tree
from rwf.summary.files import checked_output, replacing
from rwf.summary.findings import Findings
from rwf.summary.partition import summarize
from rwf.summary.rows import source_of
from rwf.summary.sure import DEFAULT_ERROR_RATE, checked_error_rate
from rwf.summary.views import kind_of

_DOTS_PER_INCH = 170
_MOST_SENTENCES, _NOTEBOOK_SENTENCES = 500, 20


@dataclass(frozen=True)
class Drawing:
    title: str
    svg: str
    """Markup, in which all text is escaped already."""
    caption: str


def report(fit: Fit, out: str | os.PathLike[str] | None = None, **options: Any) -> str:
    """The page as HTML, which is also written to `out`. `options` are those of `summarize`, and `error_rate`."""
    tree = as_warned_tree(fit)
    if kind_of(tree) != "partition":
        return write_page(out, tree, lambda: _page(tree, overview(tree, "report", **options), []))
    error_rate = checked_error_rate(options.pop("error_rate", DEFAULT_ERROR_RATE))
    return write_page(out, tree, lambda: answer_page(Findings(tree, summarize(tree, **options)), error_rate))


def write_page(out: str | os.PathLike[str] | None, fit: xr.DataTree, make: Callable[[], str]) -> str:
    """The place is checked before the work."""
    path = None if out is None else checked_output(out, source_of(fit))
    page = make()
    if path:
        with replacing(path) as draft:
            draft.write_text(page, "utf-8")
    return page


def _as_note(block: Any, captioned: Callable[[str], str]) -> Any:
    """A listing names columns in its header or down its side. Its other cells, such as settings, stay as they are."""
    if isinstance(block, Listing):
        rows = [[captioned(first), *rest] for first, *rest in block.rows]
        return replace(block, header=list(map(captioned, block.header)), rows=rows)
    return Paragraph(captioned(block.text)) if isinstance(block, Paragraph) else block


def answer_page(findings: Findings, error_rate: float) -> str:
    """The answer first, and the technical notes last."""
    plain = [
        *answer.headline(findings),
        answer.clusters(findings, _MOST_SENTENCES),
        *_heat_map(findings),
        *succession_blocks(findings),
        *_drawing(findings),
        answer.certainty(findings, error_rate),
        *rule_listing(findings),
        answer.columns(findings),
        *second_step(findings),
        *_aside(findings),
        checks(findings),
        other_answers(findings),
        *support_bars(findings),
        other_levels(findings, at_least=2),
        reading := answer.reading(findings, with_hints=True),
    ]
    captioned = unnamed_captioner(findings.table)
    told = set(map(captioned, reading.items))
    notes = [
        _as_note(block, captioned)
        for block in overview_of(findings.fit, findings.summary, "report")
        if block not in plain and captioned(getattr(block, "text", "")) not in told
    ]
    return _page(findings.fit, plain, notes, study_blocks(findings), _names(findings))


def notebook_view(findings: Findings, error_rate: float) -> str:
    blocks: list[Any] = answer.in_brief(findings, error_rate, _NOTEBOOK_SENTENCES)
    after_sentences = len(answer.headline(findings)) + 1
    blocks[after_sentences:after_sentences] = [replace(shown, further=[]) for shown in _heat_map(findings)]
    return str(_templates().get_template("notebook.html").render(blocks=blocks, names=_names(findings)))


def _names(findings: Findings) -> list[str]:
    return names_of(findings) if 1 < len(findings.sizes) <= _MOST_SENTENCES else []


def _heat_map(findings: Findings) -> list[Any]:
    if not (findings.columns and findings.table and len(findings.sizes) > 1):
        return []
    return [heat_map("How the clusters differ", findings.columns, len(findings.sizes), findings.table.descriptions)]


def _aside(findings: Findings) -> list[Any]:
    if not (findings.aside and findings.table and len(findings.sizes) > 1):
        return []
    shown = heat_map(answer.ASIDE, findings.aside, len(findings.sizes), findings.table.descriptions)
    caption = "These played no part, so a difference here is a check on the clusters, or a finding."
    return [replace(shown, caption=caption + " The figures allow for misplaced rows." * bool(findings.study))]


def _drawing(findings: Findings) -> list[Drawing]:
    if not findings.table:
        return []
    sides, rows = views(findings, svg.MOST_DOTS), int(findings.sizes.sum())
    shown = sides[0]
    caption = "Each dot is a row, in its cluster's colour. The paler a dot, the less sure its cluster."
    if len(sides) > 1:
        caption += " No two of the three columns show the clusters apart, so each pair is drawn."
    elif shown.by_neighbours:
        caption += (
            " Each row lies beside those most like it. The sizes of groups and the space between them mean little."
        )
    elif not shown.measured[0]:
        caption += " Rows that are alike lie close together. Clusters that overlap here may still differ in other ways."
    if len(shown.rows) < rows:
        caption += f" Of {rows:,} rows, {len(shown.rows):,} are shown"
        caption += (
            "." if len(shown.rows) == svg.MOST_DOTS or not shown.measured[0] else ", since some lack a value here."
        )
    uncertainty, each = (
        findings.summary["uncertainty"].values,
        zip(findings.given_names, topic_words(findings), strict=True),
    )
    words = [[name] if name and own else own for name, own in each]
    picture = "".join(svg.scatter(side, findings.labels, uncertainty, words) for side in sides)
    return [Drawing("A map of the rows", picture, caption)]


def _page(
    fit: xr.DataTree, blocks: Sequence[Any], notes: Sequence[Any], study: Sequence[Any] = (), names: Sequence[str] = ()
) -> str:
    source = source_of(fit)
    return str(
        _templates()
        .get_template("page.html")
        .render(
            title=Path(source).name if source and source != "-" else "Report",
            heading=[block for block in blocks if getattr(block, "tone", "plain") != "plain"],
            blocks=[
                b for b in blocks if getattr(b, "tone", "plain") == "plain" and (not isinstance(b, Points) or b.items)
            ],
            study=study,
            names=names,
            notes=notes,
            version=version("rwf"),
        )
    )


@cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.PackageLoader(str(__package__))
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, finalize=_finalized
    )
    environment.filters |= {"png": _png, "numeric_columns": numeric_columns, "color": _color}
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.globals |= {"higher": HIGHER, "lower": LOWER}
    return environment


def _finalized(value: Any) -> Any:
    return visible(value) if type(value) is str else value


@cache
def _color(cluster: int | str) -> str:
    return as_hex(colors(int(cluster) + 1)[-1])


def _png(picture: Picture) -> str:
    from rwf.plot.style import new_figure

    content = io.BytesIO()
    with new_figure(picture.size) as figure:
        picture.draw(figure.add_subplot())
        figure.savefig(content, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return base64.b64encode(content.getvalue()).decode()
