"""A stream's settings: those of a new one, and those that a resumed one must keep."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rwf.engines.config import Config, Layer, build_config
from rwf.engines.conjugate.sequential import Sequential
from rwf.errors import InputError, StoreError, listed
from rwf.plugin.registry import registry

_OF_ONE_CALL = {
    "data": ("path", "header", "header_rows", "skip_rows", "range"),
    "run": ("out", "resume", "overwrite", "threads"),
}
"""Settings that a resumed stream does not inherit."""
_OF_RUNS = {
    "data": ("target", "row_weights"),
    "run": ("reference", "text", "draws", "chains", "device", "scheduler", "chunk_size"),
}


def new_config(layers: Sequence[Layer]) -> Config:
    config = build_config({"run": {"method": "asugs"}}, *layers)
    if not isinstance(config.engine, Sequential):
        raise InputError(
            f"A stream needs the engine 'sequential', not {config.engine.name!r}. Use --method asugs or sugs, "
            "or `rwf run`."
        )
    for section, keys in _OF_RUNS.items():
        settings = getattr(config, section)
        for key in keys:
            if getattr(settings, key) != type(settings).model_fields[key].default:
                raise InputError(f"A stream has no use for {section}.{key}. Leave it out, or use `rwf run`.")
    return replace(config, run=config.run.with_defaults(seed=secrets.randbits(31)))


def stored_config(sections: Mapping[str, Any]) -> Config:
    return build_config(_as_layer(sections))


def resumed_config(asked: Config, resolved: Config, layers: Sequence[Layer], location: str) -> Config:
    """What is left out is as it was. What is given must be what was given at first, or what was then chosen."""
    first, chosen = asked.as_dict(), resolved.as_dict()
    inherited = {
        section: {key: value for key, value in values.items() if key not in _OF_ONE_CALL.get(section, ())}
        for section, values in first.items()
    }
    config = new_config([_as_layer(inherited), *layers])
    differences = [
        f"{section}.{key}"
        for section, values in config.as_dict().items()
        for key, value in values.items()
        if key in inherited[section] or section in ("loss", "prior")
        if section != "data" or key in ("standardize", "columns", "exclude")
        if value not in (first[section].get(key), chosen[section].get(key))
    ]
    if differences:
        raise StoreError(
            f"Cannot resume {location}, because this stream differs in {listed(differences, 6)}. "
            "Leave those out to keep the stored ones, or start afresh with --overwrite or another --out."
        )
    return replace(asked, data=config.data, run=config.run)


def _as_layer(sections: Mapping[str, Any]) -> Layer:
    """With the plugins that were passed as objects, which no name would find."""
    layer = dict(sections)
    for section in ("loss", "prior"):
        values = dict(layer[section])
        if passed := registry().passed.get((section, values.pop("name"))):
            layer[section] = passed(**values)
    return layer
