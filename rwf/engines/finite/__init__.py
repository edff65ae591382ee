"""Finite mixtures: weighted EM, and the search that chooses the number of clusters for every pilot."""
