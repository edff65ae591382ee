"""The search for the answer: how many clusters there are, and which."""
