"""Programs depend on these names and signatures for good, so the expected file never loses a line.

Where a signature or a command has gained optional arguments, each released form stands above the present one.
"""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import click
from rbac_middleware.adapters.wsgi import WSGIMiddleware
from werkzeug.test import Client

from rbac_middleware import Access, Guard, Policy, Subject, parse_policy
from rbac_middleware.admin import Store
from rbac_middleware.cli.main import rbac

from .support.expected import assert_expected

MODULES = [
    "",
    ".identity",
    ".admin",
    ".testing",
    *(f".adapters.{name}" for name in ("flask", "starlette", "wsgi", "asgi", "django", "rest_framework", "channels")),
]


def signature(function):
    """Without annotations, which each version of Python prints in its own way."""
    found = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in found.parameters.values() if each.name != "self"]
    return str(inspect.Signature(parameters))


def member_names(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("rbac_middleware")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if kind in (Access, Policy):  # only the package makes these
        names.remove("__init__")
    return sorted(name for name in names if not name.startswith("_") or name in ("__init__", "__call__", "__bool__"))


def members(kind):
    for name in member_names(kind):
        member = getattr(kind, name, None)
        yield f"    {name}{signature(member) if inspect.isfunction(member) else ''}"


def python_surface():
    for suffix in MODULES:
        module = importlib.import_module(f"rbac_middleware{suffix}")
        for name in sorted(module.__all__):
            value = getattr(module, name)
            if isinstance(value, type):
                bases = [base.__name__ for base in value.__mro__[1:] if issubclass(base, Exception)]
                yield f"{module.__name__}.{name}" + (f" raised as {', '.join(bases)}" if bases else "")
                yield from members(value)
            else:
                yield f"{module.__name__}.{name}{signature(value)}"


def commands(command, line):
    words = [
        each.name.upper() if isinstance(each, click.Argument) else "/".join(each.opts + each.secondary_opts)
        for each in command.params
    ]
    yield " ".join([line, *words])
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from commands(inner, f"{line} {name}")


def admin_routes(folder):
    owner = Subject("ana", ["identity:user-admin"])
    guard = Guard(parse_policy("products: app"), identity=lambda _: owner, store=Store(f"sqlite:///{folder}/rbac.db"))
    document = Client(WSGIMiddleware(print, guard, admin="/admin")).get("/admin/api/openapi.json").json
    for path, item in sorted(document["paths"].items()):
        yield f"{','.join(sorted(item.keys() - {'parameters'})).upper()} {path}"


def with_owners(lines):
    """Each line with its class, if it is a member's."""
    owner = ""
    for line in lines:
        yield owner if line.startswith(" ") else "", line
        owner = owner if line.startswith(" ") else line


def extends(new, old):
    """Whether `new` is `old` with, at most, more flags, more optional keyword arguments, or more defaults."""
    new_words, old_words = (re.split(r", |[()]| (?=--)", line) for line in (new, old))
    new_words = [name if (name := word.partition("=")[0]) in old_words else word for word in new_words]
    added = [word for word in new_words if word not in old_words]
    keywords = new_words[new_words.index("*") :] if "*" in new_words else []
    return [word for word in new_words if word in old_words] == old_words and all(
        word == "*" or (word.startswith("--") and " " not in word) or ("=" in word and word in keywords)
        for word in added
    )


def test_the_public_names_signatures_flags_and_routes_are_as_released(tmp_path):
    path = Path(__file__).with_name("public_surface.txt")
    pinned, lines = list(with_owners(path.read_text().splitlines())), []
    for owner, line in with_owners([*python_surface(), *commands(rbac, "rbac"), *admin_routes(tmp_path)]):
        forms = [old for its_owner, old in pinned if its_owner == owner and extends(line, old)]
        pinned = [each for each in pinned if each[0] != owner or each[1] not in forms]
        lines += dict.fromkeys([*forms, line])
    assert pinned == [], "these are lost"
    assert_expected(path, "\n".join([*lines, ""]))


def test_only_optional_additions_extend_a_line():
    assert extends("f(a, *, b=1, c=2)", "f(a, *, c=2)") and extends("f(a, *, b=1)", "f(a)")
    assert extends("f(a, b=None)", "f(a, b)") and not extends("f(a, b)", "f(a, b=None)")
    assert extends("rbac x A --b --c", "rbac x A --c")
    assert not any(extends(new, "f(a, b=1)") for new in ("f(a)", "f(a, b=2)", "f(a, c=1, b=1)", "f(a, b=1, *, c)"))
    assert not extends("rbac x A B --c", "rbac x A --c")
