"""What the tests of each library's rows share."""

from rbac_middleware import Subject, parse_policy

ANA, BO, ADMIN = Subject("ana", ["user"]), Subject("bo", ["user"]), Subject("cy", ["user", "admin"])
MEMBER = {"project.members": {"any": {"user_id": "{subject}"}}}
PUBLIC = {"project.public": True}
ROLES = {
    "conditions": {"member": MEMBER, "the-same": MEMBER, "sealed": {"project.id": 0}},
    "roles": {
        "user": {"permissions": {"app/docs": {"if member": "read", "if the-same": "read", "if sealed": "delete"}}},
        "admin": {"permissions": {"app": "all"}},
    },
}
POLICY = parse_policy(ROLES)


def answer(condition, row, action="read"):
    """The condition's answer for ana: True, False, or None for unknown."""
    rules = {"app/true": {"if it": "all"}, "app/false": {"if not it": "all"}}
    policy = parse_policy({"conditions": {"it": condition}, "roles": {"user": {"permissions": rules}}})
    is_true, is_false = (policy.check(ANA, action, target, obj=row).allowed for target in rules)
    return is_true if is_true != is_false else None
