"""The built-in losses, priors and methods."""
