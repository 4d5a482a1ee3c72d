"""Steps 2 to 4 of the decision, which depend on who asks and from where, but not on what is asked."""

from collections.abc import Sequence
from typing import NamedTuple

from .addresses import Address, Filter, to_number
from .decision import ADDRESS_REFUSED, UNKNOWN_TENANT, USER_DISABLED, WRONG_TENANT, Decision
from .model import Tenant, User
from .roles import CollectedRoles


class Ceiling(NamedTuple):
    """Roles that must allow a request too: those of a tenant's ceiling, or of a subject's limit."""

    roles: CollectedRoles
    refusing: tuple[Filter, ...]  # their filters that refuse the address
    refusal: Decision  # of what they do not allow


class Standing:
    """A subject's tenant, user entry, roles and ceilings, as seen from the address `ip`."""

    __slots__ = (
        "_admitted",
        "ceilings",
        "filters",
        "ip",
        "refusal",
        "refusing",
        "roles",
        "tenant",
        "tenant_name",
        "user",
    )

    def __init__(
        self,
        tenant_name: str | None,
        tenant: Tenant | None,
        user: User | None,
        roles: CollectedRoles,
        ceilings: Sequence[tuple[CollectedRoles, Decision]],
        ip: Address | None,
    ) -> None:
        """`tenant` is None if the policy does not know the subject's tenant."""
        self.tenant_name, self.tenant, self.user = tenant_name, tenant, user
        self.roles, self.ip = roles, ip
        address = to_number(ip)
        own = [user.filter] if user and user.filter else []
        self.filters = (*own, *roles.filters, *(line for each, _ in ceilings for line in each.filters))
        self._admitted = [each.admits(address) for each in self.filters]
        # The filters that refuse the address.
        self.refusing: tuple[Filter, ...] = roles.refusing(address) if roles.filters else ()
        self.ceilings = tuple([Ceiling(each, each.refusing(address), refusal) for each, refusal in ceilings])

        self.refusal: Decision | None = None  # of a request that names no tenant
        if tenant is None:  # 2. The tenant.
            self.refusal = UNKNOWN_TENANT
        elif user is not None and not user.admits(address):  # 3. The user.
            self.refusal = ADDRESS_REFUSED if user.enabled else USER_DISABLED
        elif roles.refusal is not None:  # 4. The roles.
            self.refusal = roles.refusal
        elif self.refusing and roles.shut_out_by(self.refusing):
            self.refusal = ADDRESS_REFUSED

    def refusal_in(self, tenant: str | None) -> Decision | None:
        """The refusal of a request for this tenant, or None if it passes. Only the master may name another tenant."""
        if tenant is None or tenant == self.tenant_name or self.tenant is None or self.tenant.master:
            return self.refusal
        return WRONG_TENANT

    def moved_to(self, ip: Address | None) -> "Standing":
        """The standing at another address. If every filter treats the two alike, this one serves for both."""
        address = to_number(ip)
        if [each.admits(address) for each in self.filters] == self._admitted:
            self.ip = ip
            return self
        ceilings = [(each.roles, each.refusal) for each in self.ceilings]
        return Standing(self.tenant_name, self.tenant, self.user, self.roles, ceilings, ip)
