"""The report: a fit's blocks as one page that needs no other file."""
