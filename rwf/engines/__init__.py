"""The engines, and the choice among them. Classes that share a name serve different losses or priors."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from rwf.engines.base import Engine
from rwf.errors import InputError, listed, unknown
from rwf.plugin import Loss, Prior
from rwf.plugin.registry import registry


@cache
def engines() -> tuple[type[Engine], ...]:
    """Each subpackage is a family, with a tuple `ENGINES`."""
    families = [import_module(f"{__name__}.{found.name}") for found in iter_modules(__path__) if found.ispkg]
    return tuple(engine for family in families for engine in family.ENGINES)


def engine_names(loss: type[Loss] | None = None, prior: type[Prior] | None = None) -> list[str]:
    """Of all engines, or of those that serve a loss and a prior."""
    serving = (engine for engine in engines() if loss is None or prior is None or engine.serves(loss, prior))
    return sorted({engine.name for engine in serving})


def choose_engine(name: str, loss: Loss, prior: Prior) -> type[Engine]:
    """The engine of that name for this model, or a refusal that says what would work."""
    if name not in engine_names():
        raise unknown("engine", name, engine_names())
    named = [engine for engine in engines() if engine.name == name]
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
