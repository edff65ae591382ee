"""Moved to `rwf.reporting`."""

from rwf.reporting.numbers import number, numbers
from rwf.reporting.overview import overview

__all__ = ["number", "numbers", "overview"]
