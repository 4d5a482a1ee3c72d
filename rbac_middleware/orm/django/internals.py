"""The private names of Django's ORM that this package needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def fields_only(query: Any) -> Iterator[None]:
    """After `values()`, an annotation may have the name of a field. A condition must still read the field."""
    hidden = query.annotations, query._filtered_relations
    query.annotations, query._filtered_relations = {}, {}
    try:
        yield
    finally:
        query.annotations, query._filtered_relations = hidden
