"""A decision told step by step, for people."""

from .steps import Explanation

__all__ = ["Explanation"]
