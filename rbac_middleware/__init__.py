"""Role-based access control for Python web apps, from one YAML file."""

from .errors import AccessDenied, AuthenticationError, ConfigurationError, PolicyError, RBACError
from .facade import Policy
from .guard.access import Access, current_access
from .guard.audit import Event
from .guard.guard import Guard
from .guard.marks import authenticated, public, require
from .guard.refusal import Refusal
from .guard.request.request import Request
from .policy.decision import Decision
from .policy.subject import Subject
from .rolefile.loading import load_policy, parse_policy

__all__ = [
    "Access",
    "AccessDenied",
    "AuthenticationError",
    "ConfigurationError",
    "Decision",
    "Event",
    "Guard",
    "Policy",
    "PolicyError",
    "RBACError",
    "Refusal",
    "Request",
    "Subject",
    "authenticated",
    "current_access",
    "load_policy",
    "parse_policy",
    "public",
    "require",
]
