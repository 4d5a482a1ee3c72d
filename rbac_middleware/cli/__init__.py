"""The `rbac` command."""
