"""What is particular to Django's ORM."""
