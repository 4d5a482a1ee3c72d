"""The package's exceptions, sorted by whose fault they are."""

from collections.abc import Iterable
from dataclasses import dataclass

from .decision import Decision


class RBACError(Exception):
    """The base of every exception that this package defines."""


@dataclass(frozen=True, order=True, slots=True)
class Problem:
    """One thing wrong with a role file. `line` and `column` count from 1, and are 0 for a dict."""

    file: str
    line: int
    column: int
    message: str

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}:{self.column}" if self.line else self.file
        return f"{place}: {self.message}"


class PolicyError(RBACError):
    """The role file's fault. `problems` lists all that is wrong with it, in order of position."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = sorted(set(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class ConfigurationError(RBACError):
    """The app's fault: the package is set up in a way that cannot work."""


class AuthenticationError(RBACError):
    """The caller's fault: credentials were sent, and they are wrong. Identity callables raise it."""


class AccessDenied(RBACError):
    """The caller asked for more than the policy gives. `decision` has the reason.

    `action` and `target` are what was asked. `conditions` names those in the rule that denied it, if one did.
    """

    def __init__(
        self,
        decision: Decision,
        *,
        action: str | None = None,
        target: str | None = None,
        conditions: Iterable[str] | None = None,
    ) -> None:
        super().__init__(decision)
        self.decision = decision
        self.action, self.target, self.conditions = action, target, tuple(conditions or ())

    def __str__(self) -> str:
        return f"access denied: {self.decision.reason}"


def missing_extra(extra: str, error: ImportError) -> ImportError:
    """The error to raise in place of a failed import of an optional dependency."""
    return ImportError(f'{error}. Install the `{extra}` extra: pip install "rbac-middleware[{extra}]"')
