"""What one holder of roles has that another lacks. `rbac diff`, the matrix and the escalation check rest on it."""
