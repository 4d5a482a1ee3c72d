"""What is particular to SQLAlchemy."""
