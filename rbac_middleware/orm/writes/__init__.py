"""Judges what a request stores. The rules are here, and a folder for each library reports its writes to them.

`write.py` says what a library must provide. `request.py` has what lasts for a request, and `ledger.py` what lasts for a
transaction. `needs.py` says what each write needs, and `past.py` keeps a write from vouching for itself.
"""
