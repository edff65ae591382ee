"""Engines that partition the rows under a Bregman, scaled or pairwise loss."""

ENGINES = ()
