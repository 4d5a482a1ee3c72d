"""Reports what the sessions of SQLAlchemy write. Begin at `events.py`."""
