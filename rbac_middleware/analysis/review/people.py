"""Everyone that a review can name, in the order in which it lists them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ...policy.memo import Memo
from ...policy.model import NO_TENANT, Holding, Model, Role, Tenant
from ...policy.roles import CollectedRoles
from ..kinds.holders import VISITORS, Who, unused_name

KINDS = ("visitors", "anyone", "role", "group", "user")
OTHER_TENANTS = "*"

SignIn = tuple[tuple[str, ...], tuple[str, ...]]  # the roles and groups of a sign-in
EMPTY_SIGN_IN: SignIn = (), ()
SignIns = Callable[[str], Mapping[str, Sequence[SignIn]]]  # for a tenant, by id


class Person(NamedTuple):
    """Visitors, anyone who signs in, whoever has one role or group, or a user."""

    tenant: str  # empty for none
    kind: str
    name: str = ""

    @property
    def order(self) -> tuple[str, int, str]:
        return self.tenant, KINDS.index(self.kind), self.name


class TenantPeople(NamedTuple):
    """A tenant's people. In a file without tenants, everyone."""

    tenant: str
    home: Tenant
    who: Who
    sign_ins: Mapping[str, Sequence[SignIn]]

    def ways_in(self, model: Model, person: Person) -> list[SignIn]:
        """The sign-ins to try: an empty one, and for a user each one on record.

        A user who is known only from its sign-ins, and has no entry, is not tried with the empty one.
        """
        if person.kind != "user" or person.name not in self.sign_ins:
            return [EMPTY_SIGN_IN]
        seen = distinct_sign_ins(model, self.home, self.sign_ins[person.name])
        return [EMPTY_SIGN_IN, *seen] if person.name in self.home.users else seen

    def who_is(self, person: Person) -> Who:
        if person.kind == "visitors":
            return VISITORS
        if person.kind == "user":
            return self.who._replace(id=person.name)
        named = (person.name,)
        return self.who._replace(roles=named * (person.kind == "role"), groups=named * (person.kind == "group"))


def people(
    model: Model,
    tenant: str | None = None,
    kinds: Sequence[str] = KINDS,
    after: Person | None = None,
    sign_ins: SignIns | None = None,
    in_tenant: str | None = None,
) -> Iterator[tuple[TenantPeople, Person]]:
    """Everyone in `tenant`, or in all tenants if that is None.

    `after` is the last person of the previous page. `in_tenant` is the target's tenant, whose people are included even
    if the file does not list it.
    """
    start = after.order if after else ("", -1, "")
    for label, who in _tenants(model, tenant, in_tenant):
        home = model.tenant_of(who.tenant)
        if home is None or label < start[0]:
            continue
        seen = sign_ins(label if model.has_tenants else "") if sign_ins and "user" in kinds else {}
        place = TenantPeople(label, home, who, seen)
        names: Sequence[Iterable[str]] = (
            [] if label else [""],
            [""],
            [name for name in {**model.roles, **home.roles} if model.can_be_held(home, name)],
            {**model.groups, **home.groups},
            {**home.users, **dict.fromkeys(seen)},
        )
        for number, kind in enumerate(KINDS):
            if kind in kinds:
                later = (name for name in sorted(names[number]) if (label, number, name) > start)
                yield from ((place, Person(label, kind, name)) for name in later)


def _tenants(model: Model, tenant: str | None, in_tenant: str | None) -> list[tuple[str, Who]]:
    if tenant is not None:
        return [(tenant, Who(tenant=tenant))]
    if not model.has_tenants:
        return [(in_tenant, Who(tenant=in_tenant))] if in_tenant else [("", Who(shared=True))]
    found = {name: Who(tenant=name) for name in (*model.tenants, in_tenant) if name}
    found[OTHER_TENANTS] = Who(tenant=unused_name(OTHER_TENANTS, model.tenants), unlisted=True)
    return sorted(found.items())


class Lineage:
    """The roles that each role brings: itself, and all that it inherits in any scope."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._memo: Memo[object] = Memo(capacity=50_000)
        self._known: dict[tuple[Tenant, str], Sequence[Role]] = {}

    def of(self, home: Tenant, name: str) -> Sequence[Role]:
        key = home if home.roles else NO_TENANT, name
        if key not in self._known:
            self._known[key] = CollectedRoles(self._model, key[0], [Holding(name)], self._memo).reachable
        return self._known[key]

    def brings(self, home: Tenant, name: str, role: str) -> bool:
        return any(each.key == role for each in self.of(home, name))


def distinct_sign_ins(model: Model, home: Tenant, sign_ins: Iterable[SignIn]) -> list[SignIn]:
    """The sign-ins without the roles and groups that the policy does not know. Repeats and empty ones are dropped."""
    found = {
        (
            tuple([name for name in roles if model.can_be_held(home, name.partition("@")[0])]),
            tuple([name for name in groups if name in model.groups or name in home.groups]),
        )
        for roles, groups in sign_ins
    }
    return sorted(found - {EMPTY_SIGN_IN})


def sign_in_as_data(sign_in: SignIn) -> dict[str, list[str]] | None:
    return {"roles": list(sign_in[0]), "groups": list(sign_in[1])} if any(sign_in) else None


def sign_in_in_words(data: Mapping[str, Sequence[str]] | None) -> str:
    return ", ".join(f"{kind} {name}" for kind in ("role", "group") for name in data[f"{kind}s"]) if data else ""
