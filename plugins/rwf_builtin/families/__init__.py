"""The families that the loss `likelihood` puts a cluster together from."""
