"""Sorts all possible requests into the few kinds that some rules can tell apart, so that each is judged once."""
