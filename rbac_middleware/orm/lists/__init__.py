"""The decision as SQL, for either library.

`plan` follows the six steps to a `formula` about a row, and `statement` turns that into the SQL of `dialects`.
"""
