"""Ready-made answers to "who is calling?", for a guard's `identity`."""

from .bearer import BearerToken
from .passwords import Passwords
from .proxy import ProxyHeaders

__all__ = ["BearerToken", "Passwords", "ProxyHeaders"]
