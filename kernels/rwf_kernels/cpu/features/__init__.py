"""Feature allocations: each row is the sum of the means of the features that it has."""
