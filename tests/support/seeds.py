"""Seeded generators for Hypothesis."""

import random

from hypothesis import strategies as st

# `st.randoms(use_true_random=True)` gives the same, behind a wrapper that slows each draw.
RANDOMS = st.integers(0, 2**64 - 1).map(random.Random)
