"""The weighted lasso: a working set of columns, a Cholesky factor of those selected, the solver, and whole draws."""
