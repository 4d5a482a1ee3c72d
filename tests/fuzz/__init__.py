"""Fuzzing of what reads outside text. `python -m tests.fuzz` searches; pytest replays what was found."""
