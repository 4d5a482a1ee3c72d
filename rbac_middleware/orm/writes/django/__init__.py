"""Reports Django's writes to the rules that both libraries share.

`hooks.py` sees each statement, and `reports.py` and `deletions.py` say which writes that is. `transactions.py` has the
results judged before the commit. `stored.py` reads rows back, and `shapes.py` describes a model.
"""
