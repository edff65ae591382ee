"""Moved to `rwf.reporting.blocks`."""

from rwf.reporting.blocks import Block, Listing, Paragraph

__all__ = ["Block", "Listing", "Paragraph"]
