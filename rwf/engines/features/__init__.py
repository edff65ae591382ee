"""Engines for feature allocations, in which a row is the sum of the means of its features."""

from rwf.engines.features.gibbs import FeatureGibbs
from rwf.engines.features.optimize import FeatureOptimizing, FeatureReweighting

ENGINES = (FeatureOptimizing, FeatureReweighting, FeatureGibbs)
