"""What a table's columns have to do with each other, found before any cluster is fitted."""
