"""Warns of a change that is valid, and yet cannot do what it was surely meant to."""

from collections.abc import Iterator, Sequence

from ...facade import engine_of
from ...guard.startup.routes import Route, demands, methods_of, table_routes
from ...policy.clock import spelled
from ...policy.model import Holding, Tenant
from ...policy.needs_object import conditional_rule_on
from ...policy.requirements import Requirement, Template
from ...policy.rules import Rulebook
from ...policy.subject import why_no_password
from ...policy.targets import RESERVED, quoted
from ..delegation.authority import Authority
from ..delegation.editing import Proposal
from ..store.document import names_in
from ..store.entries import Key, caseless, given_terms
from ..store.overlay import Overlay
from .effects import user_in

Found = Iterator[tuple[str, str]]  # the kind and the message of each warning

_NOUNS = {"capabilities": "capability"}
_POWERLESS = "allows nothing under `rbac`, so the tenant's administrators can manage nothing"


def look_alikes(proposal: Proposal, written: Sequence[Key], author: Authority) -> Iterator[tuple[Key, str, str]]:
    before, after, _ = proposal
    new: dict[Key, dict[str, list[Key]]] = {}
    for key in written:
        if key not in before.entries:
            new.setdefault(key._replace(name=""), {}).setdefault(caseless(key.name), []).append(key)
    for place, by_name in new.items():
        noun = _NOUNS.get(place.collection, place.collection[:-1])
        advice = "write the id as sign-in gives it" if noun in ("user", "group", "tenant") else "choose one spelling"
        for other in _neighbours(after, place):
            for key in by_name.get(caseless(other.name), ()):
                if other.name != key.name and author.decide("read", other, []):
                    alike = f"{quoted(key.name)} differs from the {noun} {quoted(other.name)}"
                    yield key, "look_alike", f"{alike} only by case or Unicode form, and is another {noun}: {advice}"


def _neighbours(overlay: Overlay, place: Key) -> Iterator[Key]:
    """The entries of a collection, with the shared ones that count in its tenant."""
    for each in dict.fromkeys([place, place._replace(tenant="")]):
        names = [key.name for key in overlay.entries.beside(each)]
        names += overlay.file.model.roles if each[:2] == ("", "roles") else ()
        names += names_in(overlay.file.document, each.path[:-1])
        yield from (each._replace(name=name) for name in dict.fromkeys(names))


def powerless_tenants(proposal: Proposal, written: Sequence[Key], author: Authority) -> Iterator[tuple[Key, str, str]]:
    """A ceiling limits administration too. Only the master tenant may change one, or read a plan."""
    before, after, _ = proposal
    shared = [key for key in written if not key.tenant and key.collection in ("roles", "capabilities")]
    for key in written if author.sees_all else ():
        role = after.model.roles.get(key.name) if key[:2] == ("", "roles") else None
        if role and role.ceiling_only and _bars_administration(after, Tenant(ceiling=(Holding(key.name),))):
            yield key, "powerless", f"this plan {_POWERLESS}: add `rbac: all` to it"
        elif key.collection == "tenants" and _bars_administration(after, after.model.tenant_of(key.name)):
            yield key, "powerless", f"its ceiling {_POWERLESS}: add `rbac: all` to one of its roles"
        elif key in shared and not (role and role.ceiling_only):
            barred = (name for name, home in after.model.tenants.items() if name and _bars_administration(after, home))
            if name := next(
                (each for each in barred if not _bars_administration(before, before.model.tenant_of(each))), None
            ):
                yield key, "powerless", f"the ceiling of {quoted(name)} now {_POWERLESS}"


def _bars_administration(overlay: Overlay, home: Tenant | None) -> bool:
    if home is None or home.ceiling is None:
        return False
    rules = (rule for book in engine_of(overlay.policy).ceiling(home).unscoped.books for rule in book.rules)
    return not any(rule.allow and rule.pattern.segments[0] == RESERVED for rule in rules)


def without_objects(overlay: Overlay, book: Rulebook, routes: Sequence[Route]) -> Found:
    """Each rule of the book whose condition tests an object, on a route that loads none."""
    model, told = overlay.model, set()
    for route in (*routes, *table_routes(model)) if any(rule.when for rule in book.rules) else ():
        for method in methods_of(route):
            for mark, _, action, _ in demands(model, route, method):
                if not isinstance(mark, Requirement) or mark.obj or mark.deferred or not action:
                    continue
                rule = isinstance(mark.target, Template) and conditional_rule_on(model, mark.target, action, book)
                if rule and rule not in told:
                    told.add(rule)
                    outcome = "always denies" if rule.deny & model.actions.bits.get(action, 0) else "never allows"
                    where = f"{quoted(f'{method} {route.path}')} has no object for the condition to test"
                    yield "no_object", f"{where}, so there {quoted(str(rule))} {outcome}"


def of_user(proposal: Proposal, key: Key, author: Authority) -> Found:
    before, after, _ = proposal
    had = given_terms(key, before.body(key))
    for term in given_terms(key, after.body(key)):
        if term.until and term.has_ended(author.at) and term not in had:
            yield (
                "ended",
                f"{quoted(str(term.holding))} is given until {spelled(term.until)}, which has passed",
            )
    old, new = user_in(before, key), user_in(after, key)
    if new is None:
        return
    if old and old.password_hash and new.password_hash and bool(old.dn) != bool(new.dn):
        ends = "this user's password stops working, since a user with a `dn` signs in with the directory's"
        yield "password", ends if new.dn else "without a `dn`, the password that this user had before works again"
    if (new.password_hash, new.dn) not in ((None, None), old and (old.password_hash, old.dn)):
        yield from (("password", each) for each in why_no_password(key.tenant, key.name))
