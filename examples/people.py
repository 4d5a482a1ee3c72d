"""The examples' made-up users. A real app gets its subjects from its own sign-in."""

from rbac_middleware import Request, Subject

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
        Subject("tuner", ["lbaas:tuner"], tenant="1001"),
        Subject("tester", ["dns:tester"], tenant="1001"),
        Subject("filer", ["lbaas:admin@unfiled", "lbaas:admin@emea", "lbaas:observer@apac"], tenant="1001"),
    )
}


def who(request: Request) -> Subject | None:
    return PEOPLE.get(request.headers.get("authorization", "").removeprefix("Bearer "))
