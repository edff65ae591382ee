"""Clustering rows as they arrive."""

from rwf.api.stream.state import Assignments, Change
from rwf.api.stream.stream import Stream

__all__ = ["Assignments", "Change", "Stream"]
