"""Every public name says what it is for and what its arguments mean, and its examples run."""

import importlib
import inspect
import pkgutil
import re
import textwrap
from pathlib import Path
from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from fastapi import FastAPI
from flask import Flask
from rbac_middleware.adapters.flask import RBAC

import rbac_middleware
from rbac_middleware import Guard, Subject, current_access, require

from .test_public_surface import MODULES, member_names

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (importlib.import_module(f"rbac_middleware{suffix}") for suffix in MODULES)
    for name in module.__all__
}


def own_docstring(value):
    """Not one that is inherited, or that `dataclass` makes up from the signature."""
    text = "" if value.__doc__ is None else value.__doc__  # RBACMixin's is false, to keep it out of schemas
    return "" if isinstance(value, type) and text.startswith(f"{value.__name__}(") else inspect.cleandoc(text)


def callables(name, value):
    """The name, docstring and argument names of a function, or of a class and each of its public members."""
    if not isinstance(value, type):
        yield name, own_docstring(value), list(inspect.signature(value).parameters)
        return
    members = {each: getattr(value, each, None) for each in member_names(value)}
    init = members.pop("__init__", None)
    members.pop("__bool__", None)
    arguments = list(inspect.signature(init).parameters)[1:] if init else []
    yield name, own_docstring(value) and f"{own_docstring(value)}\n{(init and init.__doc__) or ''}", arguments
    for each, member in members.items():
        if inspect.isfunction(member):
            yield f"{name}.{each}", own_docstring(member), list(inspect.signature(member).parameters)[1:]
        elif isinstance(member, property):
            yield f"{name}.{each}", own_docstring(member), []


def gaps(name, value):
    """An argument is documented by an entry under `Args:` or `Attributes:`, or by its name in backticks in the text."""
    for where, docstring, arguments in callables(name, value):
        if not docstring:
            yield f"{where} has no docstring"
            continue
        text = re.sub(r"(?ms)^```.*?^```$|^    .*?$", "", docstring)
        named = {*re.findall(r"(?m)^    \**(\w+): \S", docstring), *re.findall(r"`(\w+)`", text)}
        yield from (f"{where} does not document `{each}`" for each in arguments if each not in named)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_with_its_arguments(name):
    assert list(gaps(name, PUBLIC[name])) == []


def test_a_missing_docstring_or_argument_is_found():
    class Thing:
        """It has a `size`.

        Args:
            colour: It goes with `weight`.
        """

        __module__ = "rbac_middleware"

        def __init__(self, size, colour, weight): ...

        def grow(self): ...

    assert list(gaps("Thing", Thing)) == ["Thing does not document `weight`", "Thing.grow has no docstring"]


def examples(name):
    texts = (docstring for _, docstring, _ in callables(name, PUBLIC[name]))
    return [textwrap.dedent(code) for text in texts for code in re.findall(r"(?ms)^```python\n(.*?)^```$", text)]


@pytest.mark.parametrize("name", [name for name in PUBLIC if examples(name)])
def test_the_examples_run(name, tmp_path, monkeypatch):
    """Each runs inside an admin's request to a small blog, with the names of its own module in view."""
    monkeypatch.chdir(tmp_path)
    Path("roles.yaml").write_text("products: [blog]")
    guard = Guard("roles.yaml", identity=lambda request: Subject("ana", roles=["admin"]), reload=False)
    app = Flask(__name__, static_folder=None)
    app.testing = True
    names = {
        **vars(rbac_middleware),
        **vars(importlib.import_module("rbac_middleware.identity")),
        **vars(importlib.import_module(name.rpartition(".")[0])),
        "__name__": "blog",
        "Flask": Flask,
        "FastAPI": FastAPI,
        "select": sa.select,
        "Post": sa.Table("posts", sa.MetaData(), sa.Column("id", sa.Integer, primary_key=True)),
        "posts": [SimpleNamespace(id=7)],
        "guard": guard,
        "client": app.test_client(),
    }

    @app.route("/posts/<id>", methods=["GET", "DELETE"])
    @require("blog/posts/{id}")
    def post(id):
        for code in examples(name):
            exec(code, {**names, "access": current_access()})
        return "ran"

    RBAC(app, guard)
    assert app.test_client().get("/posts/7").text == "ran"


def test_the_api_reference_has_every_public_name():
    """The page reads the adapters from their folder, which is outside the package until that is installed."""
    page = Path(__file__).parent.parent / "docs/reference/python-api.md"
    listed = re.findall(r"(?m)^::: (\S+)", page.read_text())
    found = [pkgutil.resolve_name(re.sub(r"^adapters", "rbac_middleware.adapters", name)) for name in listed]
    assert [name for name, value in PUBLIC.items() if value not in found] == []
