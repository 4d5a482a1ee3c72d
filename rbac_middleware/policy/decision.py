"""The answers that a policy can give. Each exists once, so the code compares them by identity."""

from ..decision import Decision as Decision

ALLOWED = Decision(True, "allowed")
UNAUTHENTICATED = Decision(False, "unauthenticated")
UNKNOWN_ACTION = Decision(False, "unknown_action")
INVALID_TARGET = Decision(False, "invalid_target")
UNKNOWN_TENANT = Decision(False, "unknown_tenant")
WRONG_TENANT = Decision(False, "wrong_tenant")
USER_DISABLED = Decision(False, "user_disabled")
ADDRESS_REFUSED = Decision(False, "address_refused")
NO_ROLES = Decision(False, "no_roles")
ROLE_DISABLED = Decision(False, "role_disabled")
DENIED_BY_RULE = Decision(False, "denied_by_rule")
OVERRIDDEN = Decision(False, "overridden")
NO_GRANT = Decision(False, "no_grant")
ABOVE_CEILING = Decision(False, "above_ceiling")
ABOVE_LIMIT = Decision(False, "above_limit")
