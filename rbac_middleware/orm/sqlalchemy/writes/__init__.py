"""Reports what the sessions of SQLAlchemy write to `orm/writes/`. Begin at `events.py`."""
