"""Clustering rows as they arrive."""

from rwf.stream.state import Assignments, Change
from rwf.stream.stream import Stream

__all__ = ["Assignments", "Change", "Stream"]
