"""Clustering with honest uncertainty."""
