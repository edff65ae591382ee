"""The engines, and the choice among them. Classes that share a name serve different losses or priors."""

from functools import cache

from rwf.engines import builtin
from rwf.engines.base import Engine, Job, Plan
from rwf.errors import InputError, listed, unknown
from rwf.execution.batches import Batch, Sampler
from rwf.plugin import Loss, Prior
from rwf.plugin.registry import registry

__all__ = ["Batch", "Engine", "Job", "Plan", "Sampler", "choose_engine", "engine_names", "engines"]


@cache
def engines() -> tuple[type[Engine], ...]:
    """rwf's own, then those of plugins. Their hooks are called only now, since they import the kernels."""
    known = registry()
    found: list[type[Engine]] = list(known.offered("engine", builtin, "rwf"))
    models = [(loss, prior) for loss in known.items("loss") for prior in known.items("prior")]
    for plugin, source in known.plugins:
        try:
            for engine in known.offered("engine", plugin, source):
                served = [model for model in models if engine.serves(*model)]
                if any(other.name == engine.name and other.serves(*model) for other in found for model in served):
                    known.report(source, f"The engine name {engine.name!r} is already taken for its losses. Rename it.")
                else:
                    found.append(engine)
        except (Exception, SystemExit) as error:
            known.report(source, f"Its engines did not load: {type(error).__name__}: {error}.")
    return tuple(found)


def engine_names(loss: type[Loss] | None = None, prior: type[Prior] | None = None) -> list[str]:
    """Of all engines, or of those that serve a loss and a prior."""
    serving = (engine for engine in engines() if loss is None or prior is None or engine.serves(loss, prior))
    return sorted({engine.name for engine in serving})


def choose_engine(wanted: str | type[Engine], loss: Loss, prior: Prior) -> type[Engine]:
    """The engine of that name for this model, or a caller's own class; or a refusal that says what would work."""
    if isinstance(wanted, str) or wanted in engines():
        name = wanted if isinstance(wanted, str) else wanted.name
        named = [engine for engine in engines() if engine.name == name]
    else:
        named = [registry().accept("engine", wanted)]
        name = wanted.name
    if not named:
        raise InputError(" ".join([str(unknown("engine", name, engine_names())), *registry().problems]))
    for engine in named:
        if engine.serves(type(loss), type(prior)):
            return engine
    losses = [kind.name for kind in registry().items("loss") if any(e.serves(kind, type(prior)) for e in named)]
    priors = [kind.name for kind in registry().items("prior") if any(e.serves(type(loss), kind) for e in named)]
    others = {"engine": engine_names(type(loss), type(prior)), "loss": losses, "prior": priors}
    mends = [f"the {section} to one of: {listed(names)}" for section, names in others.items() if names]
    raise InputError(
        f"The engine {name!r} cannot fit the {loss.shape} loss {loss.name!r} under the {prior.kind} prior "
        f"{prior.name!r}. " + (f"Change {'; or '.join(mends)}." if mends else "`rwf list` shows what goes together.")
    )
