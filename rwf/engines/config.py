"""A run's settings: the five sections, laid over one another from a preset, a file and the caller."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rwf.data.settings import DataSettings
from rwf.engines import choose_engine
from rwf.engines.base import Config as Config
from rwf.engines.settings import RunSettings as RunSettings
from rwf.errors import InputError, unknown
from rwf.limits import MAX_CONFIG_BYTES, readable_bytes
from rwf.plugin.base import Named
from rwf.plugin.registry import registry

SECTIONS = ("data", "loss", "prior", "engine", "run")
Layer = Mapping[str, Any]
"""Some of the sections. A loss, prior or engine is a name, a dict or an object; the other two are dicts."""


def build_config(*layers: Layer) -> Config:
    """Later layers win. Naming another loss, prior or engine drops the parameters that were meant for the last."""
    run = RunSettings(**_merged("run", layers))
    method = registry().find("method", run.method)
    stack = ({"loss": method.loss, "prior": method.prior, "engine": method.engine}, *layers)
    loss, prior = _plugin("loss", stack), _plugin("prior", stack)
    kind, values = _choice("engine", stack)
    engine = choose_engine(kind, loss, prior)(**values)
    # An object that no later layer changes is used itself, since it may hold more than its settings.
    last = next(layer["engine"] for layer in reversed(stack) if layer.get("engine"))
    engine = last if isinstance(last, type(engine)) else engine
    engine.check(loss, prior)
    return Config(DataSettings(**_merged("data", layers)).resolved(loss.needs()), loss, prior, engine, run)


def _merged(section: str, layers: tuple[Layer, ...]) -> dict[str, Any]:
    return {key: value for layer in layers for key, value in layer.get(section, {}).items()}


def _plugin(section: str, layers: tuple[Layer, ...]) -> Any:
    kind, values = _choice(section, layers)
    return (registry().find(section, kind) if isinstance(kind, str) else registry().accept(section, kind))(**values)


def _choice(section: str, layers: tuple[Layer, ...]) -> tuple[Any, dict[str, Any]]:
    """The name or class that the layers end on, and its parameters."""
    kind: Any = None
    values: dict[str, Any] = {}
    for given in (layer[section] for layer in layers if layer.get(section) is not None):
        if isinstance(given, Named) and given.section == section:
            kind, values = type(given), {key: getattr(given, key) for key in given.model_fields_set}
        elif isinstance(given, type) and issubclass(given, Named) and given.section == section:
            kind, values = given, {}
        elif isinstance(given, str | Mapping):
            changes = {"name": given} if isinstance(given, str) else {str(key): given[key] for key in given}
            name = changes.pop("name", None)
            if name is not None and str(name) != getattr(kind, "name", kind):
                kind, values = str(name), {}
            for dotted, value in changes.items():
                key, _, entry = dotted.partition(".")
                values[key] = _as_table(values.get(key)) | {entry.strip("\"'"): value} if entry else value
        else:
            raise InputError(f"{section} must be a name, a dict or a {section} object, not {given!r}.")
    return kind, values


def _as_table(setting: Any) -> dict[str, Any]:
    """A setting whose entries are set one by one, as in `loss.families.visits` or `engine.weights.shape`."""
    if isinstance(setting, Named):
        return setting.as_section()
    return dict(setting) if isinstance(setting, Mapping) else {"name": setting} if isinstance(setting, str) else {}


def read_config(path: Path) -> dict[str, Any]:
    """A TOML file as a layer, with its paths made relative to the working folder."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_CONFIG_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read the config {path}: {reason}. Check the path.") from None
    if len(content) > MAX_CONFIG_BYTES:
        size, limit = readable_bytes(max(path.stat().st_size, len(content))), readable_bytes(MAX_CONFIG_BYTES)
        raise InputError(f"The config {path} is {size}, past the limit of {limit}. Keep data in a file of its own.")
    text = _decoded(content).replace("\r\n", "\n").replace("\r", "\n")
    try:
        layer = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The config {path} is not valid TOML: {error}. {_toml_mend(text, error)}") from None
    for section, value in layer.items():
        if section not in SECTIONS:
            if home := [other.section for other in (RunSettings, DataSettings) if section in other.model_fields]:
                raise InputError(f"In {path}, {section!r} stands outside any section. Move it under [{home[0]}].")
            raise unknown("section", section, SECTIONS)
        if not isinstance(value, dict) and (section in ("data", "run") or not isinstance(value, str)):
            raise InputError(f"In {path}, {section} must be a section: write [{section}] above its settings.")
    for section, key in (("data", "path"), ("run", "out"), ("run", "like")):
        value = layer.get(section, {}).get(key)
        if isinstance(value, str) and re.search(r"[\x00-\x1f]", value):
            raise InputError(
                f"In {path}, {section}.{key} reads as {value!r}: within double quotes, a backslash starts an escape. "
                "Use 'single' quotes, or forward slashes."
            )
        if isinstance(value, str) and value not in ("", "-") and "://" not in value:
            layer[section][key] = str(path.parent / os.path.expanduser(value))
    return layer


def _decoded(content: bytes) -> str:
    """Editors on Windows add a byte-order mark, or save in UTF-16 or their own code page."""
    try:
        return content.decode(json.detect_encoding(content))  # as in JSON, the first characters are ASCII
    except UnicodeDecodeError:
        # Byte by byte, so that one stray byte does not garble the UTF-8 around it.
        text = content.decode("utf-8-sig", errors="surrogateescape")
        return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def _toml_mend(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    mends = {
        r"^\s*```": "Remove the fence of backticks.",
        "[\xa0\u2000-\u200b\u202f\ufeff]": "It has a no-break or invisible space: type an ordinary one.",
        r"\\": "A path with backslashes needs 'single' quotes.",
    }
    usual = "Write key = value, once for each key, with text in straight quotes and a point in decimals."
    mend = next((mend for pattern, mend in mends.items() if re.search(pattern, line)), usual)
    return f"The line is {line[:80]!r}. {mend}"


def assignments(pairs: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """`{"prior.penalty": 5}` as a layer."""
    layer: dict[str, dict[str, Any]] = {}
    for dotted, value in pairs.items():
        section, _, key = str(dotted).partition(".")
        if not key:
            raise InputError(f"{dotted!r} lacks its section. Write SECTION.KEY=VALUE, such as prior.penalty=5.")
        if section not in SECTIONS:
            raise unknown("section", section, SECTIONS)
        layer.setdefault(section, {})[key] = value
    return layer


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, where the value is TOML or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--set {text} lacks a value. Write SECTION.KEY=VALUE, such as prior.penalty=5.")
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value
    return key, parsed if isinstance(parsed, str | int | float | list | dict) else value
