"""All that a stream remembers between rows, and how a resumed one goes on from it."""
