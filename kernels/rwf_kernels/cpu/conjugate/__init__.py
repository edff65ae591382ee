"""Mixtures whose clusters are vectors of statistics, changed and read by the two functions of a marginal loss."""
