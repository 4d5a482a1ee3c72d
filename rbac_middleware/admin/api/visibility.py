"""What a caller may learn of the users, groups and roles that a report names."""

from collections.abc import Sequence
from functools import cache

from ...analysis.review.people import EMPTY_SIGN_IN, OTHER_TENANTS, Person, SignIn
from ...analysis.review.who_can import AllowingRule, Finding
from ...analysis.review.who_holds import Held
from ...policy.actions import READ
from ...policy.rules.patterns import may_overlap
from ...policy.targets import RESERVED
from ..delegation.authority import Authority
from ..store.entries import Key


def without_plans(authority: Authority, steps: list[str]) -> tuple[list[str], list[str]]:
    """An explanation's steps, and a warning if some are cut out. Only the master tenant may see a plan's rules."""
    home = authority.engine.model.tenant_of(authority.subject.tenant)
    if not any(authority.is_hidden(Key("", "roles", each.name)) for each in (home and home.ceiling) or ()):
        return steps, []
    kept, is_in_plan = [], False
    for step in steps:
        if not step.startswith(" "):
            is_in_plan = step.startswith("6. ceiling")
        if not (is_in_plan and step.startswith(" ")):
            kept.append(step)
    return kept, ["The rules of your tenant's plan are left out."] * (kept != steps)


def left_out_of(authority: Authority, what: str, *collections: Key) -> list[str]:
    """A warning for a list, unless the caller may read all that the collections could hold.

    It rests on the caller's rules alone. If it rested on what a search had found, it would spell out hidden names.
    """
    standing = authority.engine.standing(authority.subject, authority.ip, authority.at)
    held = (standing.roles, *(each.roles for each in standing.ceilings))
    hiding = [
        rule.pattern.segments
        for roles in held
        for book in roles.unscoped.books
        for rule in book.rules
        if rule.deny & READ or (rule.is_override and not rule.allow & READ)
    ]

    def is_whole(collection: Key) -> bool:
        beneath = (each for each in hiding if len(each) == 3 and each[0] == RESERVED)
        return authority.decide("read", collection._replace(name="(any)")).allowed and not any(
            may_overlap(each[1], collection.collection) for each in beneath
        )

    warning = f"Some {what}, or parts of them, may be left out, since you may not read them all."
    return [] if all(map(is_whole, collections)) else [warning]


class Visibility:
    def __init__(self, authority: Authority) -> None:
        self._authority, self._model = authority, authority.engine.model
        self.sees_role = cache(self._sees_role)
        self.has_withheld = False  # whether an answer lacks something that the caller may not read

    @property
    def warnings(self) -> list[str]:
        return ["Some users, groups, roles or rules are left out, since you may not read them."] * self.has_withheld

    def sees(self, person: Person, fields: Sequence[str] = ()) -> bool:
        if person.kind == "role":
            return self.sees_role(person.tenant, person.name, *fields)
        if person.kind == "user":
            return self._reads(Key(self._own(person.tenant), "users", person.name), fields)
        if person.kind == "group":
            home = self._model.tenant_of(person.tenant or None)
            tenant = person.tenant if home and person.name in home.groups else ""
            return self._reads(Key(tenant, "groups", person.name), fields)
        return True

    def _sees_role(self, tenant: str, name: str, *fields: str) -> bool:
        home = self._model.tenant_of(tenant or None)
        return self._reads(Key(tenant if home and name in home.roles else "", "roles", name), fields)

    def _own(self, tenant: str) -> str:
        return tenant if self._model.has_tenants and tenant != OTHER_TENANTS else ""

    def _reads(self, key: Key, fields: Sequence[str]) -> bool:
        return self._authority.decide("read", key, fields).allowed

    def sees_roles_of(self, person: Person) -> bool:
        return self.sees(person, ["inherits" if person.kind == "role" else "roles"])

    def names(self, tenant: str, sign_in: SignIn) -> SignIn:
        roles = tuple(name for name in sign_in[0] if self.sees_role(tenant, name.partition("@")[0]))
        return roles, tuple(name for name in sign_in[1] if self.sees(Person(tenant, "group", name)))

    def finding(self, found: Finding) -> Finding:
        """Without the roles, rules, scopes and dates that the caller could not read in their entries."""
        person, sign_in, ability, grounds = found
        if not self.sees_roles_of(person):
            vague = ability._replace(scopes=(), since=None, until=None)
            own = [each for each in grounds if (person.kind, person.name) == ("role", each.role)]
            sign_in, ability, grounds = EMPTY_SIGN_IN, vague, own
        shown = [each for each in grounds if self._sees_ground(person.tenant, each)]
        visible = Finding(person, self.names(person.tenant, sign_in), ability, shown)
        self.has_withheld |= visible[:3] != found[:3] or len(shown) < len(found.grounds)
        return visible

    def _sees_ground(self, tenant: str, ground: AllowingRule) -> bool:
        role, through, capability, rule = ground
        if through and not self.sees_role(tenant, through, "inherits"):
            return False
        if capability:
            return self.sees_role(tenant, role, "capabilities") and self._reads(
                Key("", "capabilities", capability), ["permissions"]
            )
        return self.sees_role(tenant, role, "overrides" if rule.is_override else "permissions")

    def held(self, found: Held) -> Held | None:
        person = found.person
        if not (self.sees_roles_of(person) and self.sees_role(person.tenant, found.holding.name)):
            self.has_withheld = True
            return None
        visible = found._replace(sign_in=self.names(person.tenant, found.sign_in))
        self.has_withheld |= visible != found
        return visible
