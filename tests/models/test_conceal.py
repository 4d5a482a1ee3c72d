"""`rbac_conceal` on a guarded model."""

from dataclasses import dataclass, field
from typing import ClassVar

import fastapi
import pytest
from rbac_middleware.adapters.starlette import RBAC, authorized

from rbac_middleware import ConfigurationError, Guard, current_access, parse_policy, require

from ..support.apps import MARKED, Endpoint, Site, who
from ..support.http import ASGIClient

ROLES = """
conditions:
  own: {owner: "{subject}"}
  lent: {is_lent: true}
roles:
  user:
    permissions:
      shelf/books#notes: {if not own: "deny read, deny update"}
      shelf/books: {if own: all, if lent: read}
"""


@dataclass
class Book:
    rbac_target: ClassVar = "shelf/books/{id}"
    rbac_conceal: ClassVar = True

    id: int | None
    owner: str
    is_lent: bool = False
    notes: "list[Note]" = field(default_factory=list)


@dataclass
class Note:
    rbac_parent: ClassVar = "book"

    book: Book


BOOKS = {"mine": Book(1, "ana"), "lent": Book(2, "bo", is_lent=True), "hidden": Book(3, "bo")}


def load(request, params):
    return BOOKS.get(params["name"])


def answers(ask, method, *names):
    return [ask(f"{method} /books/{name}", "user") for name in names]


@pytest.mark.parametrize("kind", MARKED)
def test_a_mark_that_names_the_model_conceals(kind):
    site = Site(kind, ROLES, [Endpoint("GET,POST,PUT /books/{name}", {"target": Book, "obj": load})])
    for method in "GET", "POST", "PUT":
        hidden, absent = answers(site, method, "hidden", "absent")
        assert hidden == absent and hidden.status == 404
    assert [each.status for each in answers(site, "PUT", "mine", "lent")] == [200, 403]


def test_a_child_follows_its_parent_and_needs_its_own_field_to_be_readable():
    rule = {"target": Note, "obj": lambda request, params: (book := load(request, params)) and Note(book)}
    site = Site("flask-marks", ROLES, [Endpoint("PUT /books/{name}", rule)])
    mine, lent, hidden, absent = answers(site, "PUT", "mine", "lent", "hidden", "absent")
    assert mine.status == 200 and lent == hidden == absent


def test_a_dependencys_own_404_matches():
    def get_book(name: str):
        if name not in BOOKS:
            raise fastapi.HTTPException(404, "No such book")
        return BOOKS[name]

    app = fastapi.FastAPI(openapi_url=None)
    app.get("/books/{name}", dependencies=[authorized(get_book)])(require(Book)(lambda: "ok"))
    RBAC(app, Guard(parse_policy(ROLES), identity=who))
    mine, hidden, absent = answers(ASGIClient(app), "GET", "mine", "hidden", "absent")
    assert (mine.status, hidden.status) == (200, 404) and hidden == absent


def test_enforce_conceals_under_any_mark_but_not_a_row_that_is_yet_to_be_made():
    routes = [
        Endpoint(
            "PUT /books/{name}",
            "authenticated",
            lambda params, body: current_access().enforce("update", load(None, params)),
        ),
        Endpoint(
            "POST /books", {"target": Book}, lambda params, body: current_access().enforce("create", Book(None, "bo"))
        ),
    ]
    site = Site("flask-marks", ROLES, routes)
    assert [each.status for each in answers(site, "PUT", "lent", "hidden")] == [403, 404]
    assert site("POST /books", "user").status == 403


def test_a_wrong_value_is_named():
    with pytest.raises(ConfigurationError, match="`rbac_conceal` must be True or False"):
        require(type("Wrong", (Book,), {"rbac_conceal": "yes"}))
