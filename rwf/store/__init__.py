"""Draws in memory and in Zarr, as one tree of xarray datasets."""
