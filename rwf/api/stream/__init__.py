"""Clustering rows as they arrive."""

from rwf.api.stream.stream import Stream
from rwf.engines.conjugate.stream.state import Assignments, Change

__all__ = ["Assignments", "Change", "Stream"]
