"""The numbers of a latent class study: fits by number of clusters, intervals, outcomes and predictors."""
