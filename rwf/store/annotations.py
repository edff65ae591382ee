"""The root attributes that may be set once a run is over. One atomic write of the root changes them all."""

from collections.abc import Mapping
from typing import Any

from rwf.store import reader
from rwf.store.encoding import METADATA, as_bytes
from rwf.store.files import Files
from rwf.store.schema import ANNOTATIONS


def annotate(files: Files, location: str, attributes: Mapping[Any, Any]) -> None:
    """Give the store just those that are among a tree's `attributes`. The caller holds the lock."""
    root = reader.read_root(location, files=files)
    wanted = {key: value for key, value in root["attributes"].items() if key not in ANNOTATIONS}
    wanted |= {key: attributes[key] for key in ANNOTATIONS if key in attributes}
    if wanted != root["attributes"]:
        files.write(METADATA, as_bytes(root | {"attributes": wanted}))
