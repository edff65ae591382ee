"""The front doors, each of which leads from what a user gives to a fit or an answer."""
