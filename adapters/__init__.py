"""A folder for each framework. It describes requests and rows to the guard, and enforces the guard's answers."""
