"""Ways to propose clusters, besides the mixture's own fits."""
