"""Projects with members, and documents that can be shared. Every rule is in roles.yaml, and none is in a view.

Set EXAMPLE_SECRET as people.py says, and run it from the repository's root:

    gunicorn examples.projects_app.app:app
"""

import os
from pathlib import Path

from flask import Flask, abort, request
from rbac_middleware.adapters.flask import RBAC
from sqlalchemy.exc import IntegrityError

from examples.projects_app.models import Document, Link, Membership, Project, Share, Team, add_samples, db
from rbac_middleware import Guard, current_access, public, require
from rbac_middleware.identity import BearerToken

app = Flask(__name__, static_folder=None)
app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"  # in memory, so each run starts with the samples
db.init_app(app)
with app.app_context():
    db.create_all()
    add_samples()

ID = f"<int(max={2**63 - 1}):id>"  # SQLite has no larger integer


def load(model):
    return lambda request, params: db.session.get(model, params["id"])


def sent(name):
    """One text of the request's JSON."""
    value = request.json.get(name) if isinstance(request.json, dict) else None
    return value if isinstance(value, str) else abort(400, f"send `{name}` as text")


def saved(row):
    db.session.add(row)
    db.session.commit()
    return {"id": row.id}, 201


def deleted(row):
    db.session.delete(row)
    db.session.commit()
    return "", 204


@app.errorhandler(IntegrityError)
def conflict(error):
    return {"error": "it exists already"}, 409


@app.get("/health")
@public
def health():
    return {"status": "ok"}


@app.get("/projects")
@require(Project)
def projects():
    allowed = current_access().where("read", Project)
    return list(db.session.scalars(db.select(Project.name).where(allowed).order_by(Project.id)))


@app.post(f"/projects/{ID}/members")
@require(Membership)
def add_member(id):
    membership = Membership(project=db.get_or_404(Project, id), user_id=sent("user"), role=sent("role"))
    current_access().enforce("create", membership)  # first, or a 409 would tell a stranger who is a member
    return saved(membership)


@app.delete(f"/memberships/{ID}")
@require(Membership, obj=load(Membership))
def remove_member(id):
    return deleted(current_access().obj)


@app.get("/documents")
@require(Document)
def documents():
    allowed = current_access().where("read", Document)
    page = db.paginate(db.select(Document).where(allowed).order_by(Document.id), max_per_page=100)
    return {"total": page.total, "titles": [document.title for document in page]}


@app.post(f"/projects/{ID}/documents")
@require(Document)
def add_document(id):
    author = current_access().subject.id  # `check_writes` judges the new row, and that is the check which the mark owes
    return saved(Document(project=db.get_or_404(Project, id), author_id=author, title=sent("title")))


@app.get(f"/documents/{ID}")
@require(Document, obj=load(Document))
def show(id):
    access = current_access()
    return {"title": access.obj.title, "actions": access.actions(access.obj)}


@app.patch(f"/documents/{ID}")
@require(Document, obj=load(Document))
def rename(id):
    document = current_access().obj
    document.title = sent("title")
    db.session.commit()
    return {"title": document.title}


@app.delete(f"/documents/{ID}")
@require(Document, obj=load(Document))
def remove(id):
    return deleted(current_access().obj)


@app.post(f"/documents/{ID}/people")
@require(Document, action="share", obj=load(Document))
def share_with_person(id):
    return saved(Share(document_id=id, user_id=sent("user")))


@app.post(f"/documents/{ID}/groups")
@require(Document, action="share", obj=load(Document))
def share_with_group(id):
    return saved(Share(document_id=id, group=db.one_or_404(db.select(Team).filter_by(name=sent("group")))))


@app.post(f"/documents/{ID}/links")
@require(Document, action="share", obj=load(Document))
def share_by_link(id):
    link = Link(document_id=id)
    saved(link)
    return {"url": f"/documents/{id}?link={link.token}"}, 201


def context(_request, _params):
    """The link's token goes in the query, which no event holds."""
    return {"link": request.args.get("link")}


who = BearerToken(
    issuer="example", audience="cloud", key=os.environ["EXAMPLE_SECRET"], algorithms=["HS256"], groups="groups"
)
roles = Path(__file__).with_name("roles.yaml")
RBAC(app, Guard(roles, identity=who, context=context, check_writes=True, trusted_proxies=()))
