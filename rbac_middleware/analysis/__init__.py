"""Answers questions about all possible requests at once. No request that the guard handles comes here.

`compare/` compares two policies, and `review/` reviews one. Both are built on `kinds/`.
"""
