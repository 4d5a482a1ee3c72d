"""For the tests of apps that use this package."""

import contextlib
from collections.abc import Iterator

from .guard.guard import Guard, core_of
from .policy.subject import Subject

__all__ = ["acting_as"]


@contextlib.contextmanager
def acting_as(guard: Guard, subject: Subject | None) -> Iterator[None]:
    """Make every request inside the block come from one subject. The policy still applies.

    It holds on all threads, since Starlette's test client runs the app on another one.

    ```python
    with acting_as(guard, Subject("bo", roles=["observer"])):
        assert client.delete("/posts/7").status_code == 403
    ```

    Args:
        guard: The guard of the app under test.
        subject: Who is calling, or None for an anonymous user.
    """
    if subject is not None and not isinstance(subject, Subject):
        raise TypeError(f"acting_as takes a Subject or None, not {type(subject).__name__}")
    sign_in = core_of(guard, runs_dependencies=True).checkpoint.sign_in
    sources = sign_in.sources
    sign_in.use((lambda request: subject,))
    try:
        yield
    finally:
        sign_in.use(sources)
