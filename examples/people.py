"""The examples' made-up users, and tokens for them. A real app gets its tokens from an identity provider.

With EXAMPLE_SECRET set to 32 random characters or more, `python -m examples.people creator` prints one.
"""

import os
import sys
import time

import jwt

from rbac_middleware import Subject

PEOPLE = {
    subject.id: subject
    for subject in (
        Subject("observer", ["lbaas:observer"], tenant="1001"),
        Subject("creator", ["lbaas:creator"], tenant="1001"),
        Subject("admin", ["admin"], tenant="1001"),
        Subject("observer+lbaas:admin", ["observer", "lbaas:admin"], tenant="1001"),
        Subject("admin+lbaas:observer", ["admin", "lbaas:observer"], tenant="1001"),
        Subject("other-account", ["admin"], tenant="2002"),
        Subject("office-only", ["support"], tenant="1001"),
        Subject("hasty", ["lbaas:trial"], tenant="1001"),
        Subject("tuner", ["lbaas:tuner"], tenant="1001"),
        Subject("tester", ["dns:tester"], tenant="1001"),
        Subject("member", ["lbaas:member"], tenant="1001"),
        Subject("other-member", ["lbaas:member"], tenant="1001"),
        Subject("filer", ["lbaas:admin@unfiled", "lbaas:admin@emea", "lbaas:observer@apac"], tenant="1001"),
        # For projects_app, whose own tables say who is in which project.
        *map(Subject, ("owner", "manager", "friend", "newcomer")),
        Subject("lawyer", groups=["legal"]),
    )
}


def token_for(name: str) -> str:
    person = PEOPLE[name]
    claims = {"iss": "example", "aud": "cloud", "exp": int(time.time()) + 3600}
    claims |= {"sub": person.id, "roles": person.roles, "groups": person.groups, "account": person.tenant}
    return jwt.encode(claims, os.environ["EXAMPLE_SECRET"], "HS256")


if __name__ == "__main__":
    print(token_for(sys.argv[1]))
