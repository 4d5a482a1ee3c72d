"""Compares two policies: who gains or loses what. `rbac diff` and the escalation check use it."""
