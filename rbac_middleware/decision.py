"""A policy's answer. It is here, beneath `errors`, because `AccessDenied` carries one."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Decision:
    """Whether a request is allowed, and why. In an `if`, it is true only when allowed.

    Attributes:
        allowed: Whether the request is allowed.
        reason: Why, as a short name that a program can compare.
    """

    allowed: bool
    reason: str

    def __bool__(self) -> bool:
        return self.allowed
