"""Start-up and `rbac routes` warn of what lets in more callers than it seems to."""

import json
import re
import sys
from pathlib import Path

import flask
import flask_admin
import flask_babel
import flask_sqlalchemy
import pytest
from click.testing import CliRunner
from fastapi import FastAPI
from flask_admin.contrib.sqla import ModelView
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.starlette import RBACMiddleware
from starlette.staticfiles import StaticFiles

from rbac_middleware import Guard, Subject, parse_policy, public, require
from rbac_middleware.cli.main import rbac
from rbac_middleware.testing import acting_as

from ..support.apps import who
from ..support.http import WSGIClient, lifespan


def guard(text=""):
    return Guard(parse_policy(f"products: [blog]\n{text}"), identity=who)


def rbac_routes(module, folder, monkeypatch, *options):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    try:
        return CliRunner().invoke(rbac, ["routes", f"{module}:app", *options], catch_exceptions=False)
    finally:
        sys.modules.pop(module, None)


@pytest.mark.parametrize("entry", ["public", "authenticated", "blog"])
@pytest.mark.parametrize("kind", ["flask", "fastapi"])
def test_a_catch_all_names_the_apps_own_unmarked_endpoints(kind, entry, tmp_path, caplog):
    table = guard(f'routes: {{"GET /{{rest:path}}": {entry}, /listed: public}}')
    app = flask.Flask(__name__) if kind == "flask" else FastAPI()
    for name, mark in {"forgotten": None, "listed": None, "marked": public, "payroll": None}.items():
        view = lambda: "ok"  # noqa: E731
        view.__name__ = name
        app.get(f"/{name}")(mark(view) if mark else view)
    if kind == "flask":
        RBAC(app, table)
        WSGIClient(app)("GET /listed")
    else:
        app.mount("/static", StaticFiles(directory=tmp_path))
        app.add_middleware(RBACMiddleware, guard=table)
        lifespan(app)
    warning = (
        f"`GET /{{rest:path}}: {entry}` opens endpoints that have no mark: GET /forgotten, GET /payroll. "
        "Give each a mark or an entry of its own"
    )
    assert [each for each in caplog.messages if "opens" in each] == [warning] * (entry != "blog")


@pytest.mark.parametrize(
    ("path", "name", "action", "named"),
    [
        ("/posts/delete/", "view", None, "delete"),
        ("/posts/remove/<id>", "view", None, "delete"),
        ("/posts/bulk-edit", "view", None, "update"),
        ("/posts/publish", "view", None, "publish"),
        ("/posts", "deletePost", None, "delete"),
        ("/posts", "post_update", None, "update"),
        ("/posts/delete", "view", "delete", None),
        ("/posts/delete", "view", {"POST": "create"}, None),
        ("/posts/delete", "view", {"GET": "read"}, "delete"),
        ("/updates", "editor", None, None),
        ("/edit/drafts", "view", None, None),
        ("/posts", "create_update", None, None),
    ],
)
def test_a_post_named_for_another_action(path, name, action, named, caplog):
    app, view = flask.Flask(__name__, static_folder=None), lambda: "ok"
    view.__name__ = name
    app.post(path)(require("blog/posts", action=action)(view))
    RBAC(app, guard("actions: [publish]"))
    WSGIClient(app)("GET /nowhere")
    assert re.findall(r"is named for `(\w+)`", caplog.text) == [named] * bool(named)


@pytest.mark.parametrize(("verb", "warned"), [("add", []), ("remove", []), ("publish", ["publish"])])
def test_a_post_on_a_child_is_doubted_only_if_its_name_asks_for_more_than_an_update(verb, warned, caplog):
    class Post:
        rbac_target = "blog/posts/{id}"

    class Comment:
        rbac_parent = "post"
        post: Post

    app = flask.Flask(__name__, static_folder=None)
    app.post(f"/comments/{verb}")(require(Comment)(lambda: "ok"))
    RBAC(app, guard("actions: [publish]"))
    assert WSGIClient(app)("GET /nowhere").status == 404
    assert re.findall(r"is named for `(\w+)`", caplog.text) == warned


def test_rbac_routes_gives_the_warnings_with_their_lines(tmp_path, monkeypatch):
    (tmp_path / "roles.yaml").write_text('products: [blog]\nroutes:\n  "/{rest:path}": public\n')
    (tmp_path / "doubtful.py").write_text(
        f"from {__name__} import RBAC, Guard, flask, require, who\n"
        "app = flask.Flask('a'); RBAC(app, Guard('roles.yaml', identity=who, reload=False))\n"
        "app.get('/payroll', endpoint='payroll')(lambda: '')\n"
        "app.post('/delete')(require('blog')(lambda: ''))\n"
    )
    result = rbac_routes("doubtful", tmp_path, monkeypatch, "--json")
    opened, post = json.loads(result.stdout)["problems"]
    assert [(Path(each["file"]).name, each["line"]) for each in (opened, post)] == [
        ("roles.yaml", 3),
        ("doubtful.py", 4),
    ]
    assert "no mark: GET /payroll." in opened["message"]
    assert post["message"] == (
        'POST /delete counts as `create` on `blog`, but is named for `delete`: state its action with action="NAME"'
    )
    assert result.exit_code == 0


def test_the_documented_table_keeps_a_creator_from_deleting_through_flask_admin(caplog):
    manual = (Path(__file__).parents[2] / "docs/reference/add-ons.md").read_text()
    recipe = Guard(parse_policy(re.search(r"## Flask-Admin.*?```yaml\n(.*?)```", manual, re.DOTALL)[1]), identity=who)
    app = flask.Flask(__name__, static_folder=None)
    app.config.update(SQLALCHEMY_DATABASE_URI="sqlite://", SECRET_KEY="test")
    db = flask_sqlalchemy.SQLAlchemy(app)

    class Post(db.Model):
        id = db.Column(db.Integer, primary_key=True)
        title = db.Column(db.String)

    flask_babel.Babel(app)
    flask_admin.Admin(app).add_view(ModelView(Post, db))
    RBAC(app, recipe)

    def post(role, path, **form):
        with acting_as(recipe, Subject("ana", [role])):
            return app.test_client().post(f"/admin/post/{path}", data=form).status_code

    with app.app_context():
        db.create_all()
        assert post("blog:creator", "new/", title="one") == 302
        assert post("blog:creator", "delete/", id="1") == 403
        assert post("blog:creator", "action/", action="delete", rowid="1") == 403
        assert db.session.query(Post).count() == 1
        assert post("blog:admin", "action/", action="delete", rowid="1") == 302
        assert db.session.query(Post).count() == 0
        db.session.remove()
        db.engine.dispose()
    assert caplog.messages == []
