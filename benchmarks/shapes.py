"""Role files of a given size, in the shapes that strain a loader."""

from collections.abc import Callable


def rules(count: int) -> str:
    return "roles:\n" + "".join(
        f"  role{role}:\n    permissions:\n" + "".join(f"      app/kind{role}x{n}: [read, update]\n" for n in range(10))
        for role in range(count // 10)
    )


def rules_in_one_role(count: int) -> str:
    kinds = ("app/a{}: read", "app/b{}-*: deny delete", "app/c#f{}: deny", "app/d{}/*/e: all")
    return "roles:\n  big:\n    permissions:\n" + "".join(f"      {kinds[n % 4].format(n)}\n" for n in range(count))


def users(count: int) -> str:
    return "products: app\nusers:\n" + "".join(f"  user{n}: {{roles: [app:creator@team{n}]}}\n" for n in range(count))


def tenants(count: int) -> str:
    entry = "{roles: {own: {inherits: role0, permissions: {app: read}}}}"
    return chain(count // 10) + "tenants:\n" + "".join(f"  tenant{n}: {entry}\n" for n in range(count))


def chain(count: int) -> str:
    links = "".join(f"  role{n}: {{inherits: role{n + 1}, permissions: {{app/k{n}: read}}}}\n" for n in range(count))
    return f"roles:\n{links}  role{count}: {{permissions: {{app/last: read}}}}\n"


def diamonds(count: int) -> str:
    layers = "".join(
        f"  {side}{n}: {{inherits: [role{n + 1}, other{n + 1}]}}\n" for n in range(count) for side in ("role", "other")
    )
    return f"roles:\n{layers}  role{count}: {{permissions: {{app/last: read}}}}\n  other{count}: {{}}\n"


# Each shape, with ten times its usual size.
SHAPES: dict[Callable[[int], str], int] = {
    rules: 100_000,
    rules_in_one_role: 100_000,
    users: 100_000,
    tenants: 10_000,
    chain: 1_000,
    diamonds: 1_000,
}

BOMBS = {
    "aliases": "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20)),
    "merges": "a0: &a0 {x: y}\n" + "".join(f"a{n + 1}: &a{n + 1} {{<<: [{f'*a{n}, ' * 9}]}}\n" for n in range(12)),
    "aliased text": f"a: &a {'x' * 1_000_000}\nb: [{'*a, ' * 10_000}]\n",
    "nested lists": "roles: " + "[" * 1_000_000,
    "nested mappings": "roles: " + "{a: " * 1_000_000,
    "nested blocks": "- " * 1_000_000,
    "nested aliases": "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(1_000)),
}
