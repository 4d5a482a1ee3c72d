"""Steps 2 to 4 of the decision, which depend on who asks and from where, but not on what is asked."""

from collections.abc import Iterator, Sequence

from .addresses import Address, Filter, to_number, treated_alike
from .decision import ADDRESS_REFUSED, UNKNOWN_TENANT, USER_DISABLED, WRONG_TENANT, Decision
from .model import Tenant, User
from .roles import CollectedRoles
from .subject import Subject


class Hurdle:
    """Roles that must allow a request: the subject's own, those of its tenant's ceiling, or those of its limit."""

    __slots__ = ("above", "next", "refusal", "refusing", "roles", "tree")

    def __init__(
        self, roles: CollectedRoles, address: int | None, above: Decision | None, following: "Hurdle | None"
    ) -> None:
        self.roles = roles
        self.tree = roles.unscoped.tree  # their rules for a request that names no scope
        self.refusing: tuple[Filter, ...] = roles.refusing(address)  # their filters that refuse the address
        self.above = above  # how a ceiling or a limit refuses, whatever the cause. None for the subject's own roles
        self.refusal = None if roles.refusal is None else above  # if set, every request is refused with it
        self.next = following  # a chain, and not a list, so that a decision reads fewer objects


class Standing(Hurdle):
    """A subject's tenant, user entry and roles, as seen from the address `ip`. It is a request's first hurdle."""

    __slots__ = ("addresses", "groups", "ip", "limited_to", "role_names", "tenant", "tenant_name", "user")

    def __init__(
        self,
        subject: Subject,
        tenant: Tenant | None,
        user: User | None,
        roles: CollectedRoles,
        ceilings: Sequence[tuple[CollectedRoles, Decision]],
        ip: Address | None,
    ) -> None:
        """`tenant` is None if the policy does not know the subject's tenant."""
        self.role_names, self.groups, self.limited_to = subject.roles, subject.groups, subject.limited_to
        self.tenant_name, self.tenant, self.user = subject.tenant, tenant, user
        address, following = to_number(ip), None
        filters = (user.filter, *roles.filters) if user and user.filter else roles.filters
        for each, above in reversed(ceilings):
            following = Hurdle(each, address, above, following)
            filters += each.filters
        super().__init__(roles, address, None, following)
        self.ip = ip
        # The range of addresses for which this standing is right. With no filter it is None, which means all of them.
        self.addresses = treated_alike(address, filters) if filters else None

        if tenant is None:  # 2. The tenant.
            self.refusal = UNKNOWN_TENANT
        elif user is not None and not user.admits(address):  # 3. The user.
            self.refusal = ADDRESS_REFUSED if user.enabled else USER_DISABLED
        elif roles.refusal is not None:  # 4. The roles.
            self.refusal = roles.refusal
        elif self.refusing and roles.shut_out_by(self.refusing):
            self.refusal = ADDRESS_REFUSED

    @property
    def ceilings(self) -> Iterator[Hurdle]:
        """The hurdles of step 6."""
        hurdle: Hurdle = self
        while hurdle.next is not None:
            yield (hurdle := hurdle.next)

    def refusal_in(self, tenant: str | None) -> Decision | None:
        """The refusal of a request for this tenant, or None if it passes. Only the master may name another tenant."""
        if tenant is None or tenant == self.tenant_name or self.tenant is None or self.tenant.master:
            return self.refusal
        return WRONG_TENANT

    def moves_to(self, ip: Address | None) -> bool:
        """Whether this standing is also right for another address.

        If so, that address becomes its `ip`, so that the next request from there need not parse it.
        """
        address, span = to_number(ip), self.addresses
        if span is not None and (address is None or not span[0] <= address < span[1]):
            return False
        self.ip = ip
        return True
