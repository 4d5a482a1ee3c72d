"""The model and the decision: immutable values in, a Decision out. No I/O, clock or logging."""
