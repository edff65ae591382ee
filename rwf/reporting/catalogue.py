"""What is installed, as listings. `rwf list` and the reference docs both come from here."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from rwf.data.settings import DataSettings
from rwf.engines import engine_names, engines
from rwf.engines.settings import RunSettings
from rwf.errors import InputError, PluginError, unknown
from rwf.plugin.registry import registry
from rwf.reporting.blocks import Block, Listing, Paragraph
from rwf.settings import Settings


def everything() -> list[Block]:
    engines()  # which may report problems of their own
    problems = [*registry().problems, *_compile_problems()]
    broken = [Listing("Plugins with problems", [""], [[problem] for problem in problems])] if problems else []
    closing = Paragraph("`rwf list NAME` shows the settings of a loss, a prior, weights, an engine, `data` or `run`.")
    return [
        methods(),
        plugins("loss"),
        plugins("prior"),
        *map(extras, ("family", "proposer", "weights")),
        combinations(),
        *broken,
        closing,
    ]


def methods() -> Listing:
    def spelled(part: str | Mapping[str, Any]) -> str:
        return part if isinstance(part, str) else str(part["name"])

    rows = [[m.name, *map(spelled, (m.loss, m.prior, m.engine)), m.summary] for m in registry().items("method")]
    return Listing("Methods", ["method", "loss", "prior", "engine", ""], rows)


def plugins(kind: str) -> Listing:
    rows = [
        [name, entry.item.shape if kind == "loss" else entry.item.kind, entry.item.summary() + _origin(entry.source)]
        for name, entry in registry().entries[kind].items()
    ]
    return (
        Listing("Losses", ["loss", "shape", ""], rows)
        if kind == "loss"
        else Listing("Priors", ["prior", "on", ""], rows)
    )


def extras(kind: str) -> Listing:
    rows = [[name, entry.item.summary() + _origin(entry.source)] for name, entry in registry().entries[kind].items()]
    return Listing(
        {"family": "Families of columns", "proposer": "Proposers of clusters", "weights": "Random weights"}[kind],
        [kind, ""],
        rows,
    )


def _origin(source: str) -> str:
    return "" if source.startswith("rwf ") else f" (from {source})"


def combinations() -> Listing:
    """Losses that work with the same priors and engines share a row."""
    losses_of: dict[tuple[str, str], list[str]] = {}
    for loss in registry().items("loss"):
        priors_of: dict[str, list[str]] = {}
        for prior in registry().items("prior"):
            priors_of.setdefault(", ".join(engine_names(loss, prior)), []).append(prior.name)
        for served, priors in priors_of.items():
            if served:
                losses_of.setdefault((", ".join(priors), served), []).append(loss.name)
    rows = [[", ".join(losses), *rest] for rest, losses in losses_of.items()]
    return Listing("What goes together", ["losses", "priors", "engines"], rows)


def details(name: str) -> list[Block]:
    known: list[tuple[str, Any]] = [("data", DataSettings), ("run", RunSettings)]
    known += [(item.name, item) for item in (*registry().items("loss"), *registry().items("prior"), *engines())]
    known += [(item.name, item) for item in registry().items("weights")]
    if method := registry().entries["method"].get(name):
        parts = [[section, str(getattr(method.item, section))] for section in ("loss", "prior", "engine")]
        return [Listing(f"{name}: {method.item.summary}", ["", ""], parts)]
    if found := [settings_of(kind) for key, kind in known if key == name]:
        return list(found)
    raise unknown("name", name, dict.fromkeys([*(key for key, _ in known), *registry().entries["method"]]))


def settings_of(kind: type[Settings]) -> Listing:
    rows = [
        [f"{kind.section}.{key}", _spelled_default(field), " ".join((field.description or "").split())]
        for key, field in kind.model_fields.items()
    ]
    summary = (kind.__doc__ or "").strip().partition("\n")[0]
    title = f"{getattr(kind, 'name', kind.section)}: {summary}"
    return Listing(title, ["setting", "default", ""], rows) if rows else Listing(title, [""], [["It has no settings."]])


def _spelled_default(field: Any) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "" if default is None else str(default).lower() if isinstance(default, bool) else str(default)


def _compile_problems() -> list[str]:
    """Try the functions of other distributions' losses, at their default parameters."""
    problems = []
    for entry in registry().entries["loss"].values():
        if _origin(entry.source) and entry.item.compiled:
            from rwf.engines.compiled import try_compiling

            with suppress(InputError):  # one that needs parameters cannot be tried
                try:
                    try_compiling(entry.item())
                except PluginError as error:
                    problems.append(f"From the plugin {entry.source}: {error}")
    return problems
