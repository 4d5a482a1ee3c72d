"""One set of guarded models, in either library.

A project has a tenant and a scope. A member is a field of its project, a task has a target and a parent, and a remark
is a field of its task.
"""

import contextlib

import flask
import sqlalchemy as sa
from django.db import models
from django.test.utils import CaptureQueriesContext
from rbac_middleware.adapters.flask import RBAC
from sqlalchemy import orm

from rbac_middleware import Guard, Subject, current_access, parse_policy, public

from ..lists.sites import DjangoSite

ROLES = """
conditions:
  own: {owner: "{subject}"}
  member: {members: {any: {user: "{subject}"}}}
  locked: {is_locked: true}
  open: {project.status: open}
  led: {lead: "{subject}"}
  signed: {signoff.by: "{subject}"}
roles:
  user:
    permissions:
      work/projects#members: {if not own: deny update}
      work/projects#status: {if not own: deny read}
      work/projects:
        if own: all
        if member: [read, update]
      work/tasks#remarks: {if open: update}
      work/tasks:
        if locked: deny delete
        if led: all
        if signed: delete
        always: read
  admin:
    permissions: {work: all}
tenants: {"*": {}}
"""
POLICY = parse_policy(ROLES)
ANA, BO, CY = (Subject(name, ["user"], tenant="acme") for name in ("ana", "bo", "cy"))
EU_ADMIN, OUTSIDER = Subject("di", ["admin@eu"], tenant="acme"), Subject("ana", ["admin"], tenant="other")
SUBJECTS = ANA, BO, CY, EU_ADMIN, OUTSIDER, None

SIZE = 120  # rows of each model. The first few show each case, and the rest fill a page
PROJECT = {"rbac_target": "work/projects/{id}", "rbac_tenant": "{org}", "rbac_scope": "{folder}"}
TASK = {"rbac_target": "work/tasks/{project_id}/{id}", "rbac_parent": "project"}


def _rows():
    ids = range(1, SIZE + 1)

    def pick(id, *choices):
        return choices[(id - 1) % len(choices)]

    def parent(id):
        return None if id % 7 == 0 else id

    yield "Project", [
        {
            "id": id,
            "owner": pick(id, "ana", "bo"),
            "org": pick(id, "acme", "acme", "acme", "other", None),
            "folder": pick(id, "eu", None, "us"),
            "status": pick(id, "open", "open", "closed"),
        }
        for id in ids
    ]  # fmt: skip
    yield "Member", [{"id": id, "project_id": parent(id), "user": pick(id, "cy", "ana", "bo")} for id in ids]
    yield "Task", [{"id": id, "project_id": parent(id), "is_locked": id % 4 == 0} for id in ids]
    yield "Remark", [{"id": id, "task_id": None if id % 11 == 0 else id} for id in ids]
    yield "Signoff", [{"id": id, "task_id": id, "by": "cy"} for id in ids[::2]]


class SQLAlchemyWorld:
    def __init__(self, url):
        base = orm.declarative_base()

        def declare(name, **attributes):
            key = sa.Column(sa.Integer, primary_key=True)
            setattr(self, name, type(name, (base,), {"__tablename__": name.lower(), "id": key, **attributes}))

        def texts(*names):
            return {name: sa.Column(sa.String(20)) for name in names}

        def child_of(name, **options):
            link = orm.relationship(name.title(), **options)
            return {f"{name}_id": sa.Column(sa.ForeignKey(f"{name}.id")), name: link}

        members = orm.relationship("Member", overlaps="project")  # nothing but its join ties it to `Member.project`
        declare("Project", **PROJECT, **texts("owner", "org", "folder", "status"), members=members)
        declare("Member", rbac_parent="project", **child_of("project", overlaps="members"), **texts("user"))
        declare("Task", **TASK, **child_of("project"), is_locked=sa.Column(sa.Boolean))
        declare("Remark", rbac_parent="task", **child_of("task", backref="remarks"))
        declare("Signoff", **child_of("task", backref=orm.backref("signoff", uselist=False)), **texts("by"))
        lead = sa.select(self.Project.owner).where(self.Project.id == self.Task.project_id).correlate(self.Task)
        self.Task.rbac_columns = {"lead": lead.scalar_subquery()}
        self.engine = sa.create_engine(url)
        base.metadata.create_all(self.engine)
        with self.engine.begin() as connection:
            for name, rows in _rows():
                connection.execute(getattr(self, name).__table__.insert(), rows)
        self.session = orm.Session(self.engine)

    def get(self, model, id):
        return self.session.get(model, id)

    def page(self, model, size=SIZE, bare=False):
        """With `bare`, no column but the key is loaded."""
        rows = self.session.scalars(sa.select(model).order_by(model.id).limit(size)).all()
        if bare:
            self.session.expire_all()
        return rows

    def answers(self, model, condition):
        return dict(self.session.execute(sa.select(model.id, condition)).all())

    @contextlib.contextmanager
    def queries(self):
        sent = []

        def note(connection, cursor, statement, *_):
            sent.append(statement)

        sa.event.listen(self.engine, "before_cursor_execute", note)
        try:
            yield sent
        finally:
            sa.event.remove(self.engine, "before_cursor_execute", note)

    def forget(self):
        self.session.close()

    def close(self):
        self.session.close()
        self.engine.dispose()


class DjangoWorld:
    def __init__(self, url):
        self.site = site = DjangoSite(url)

        def declare(name, **attributes):
            meta = type("Meta", (), {"app_label": "lists", "apps": site.apps})
            given = {"__module__": __name__, "Meta": meta, "id": models.AutoField(primary_key=True), **attributes}
            setattr(self, name, type(name, (models.Model,), given))

        def texts(*names):
            return {name: models.CharField(max_length=20, null=True) for name in names}

        def link(model, back, kind=models.ForeignKey):
            return kind(model, models.CASCADE, null=True, related_name=back)

        declare("Project", **PROJECT, **texts("owner", "org", "folder", "status"))
        declare("Member", rbac_parent="project", project=link(self.Project, "members"), **texts("user"))
        task = {"project": link(self.Project, "tasks"), "is_locked": models.BooleanField(default=False)}
        declare("Task", **TASK, rbac_columns={"lead": "project__owner"}, **task)
        declare("Remark", rbac_parent="task", task=link(self.Task, "remarks"))
        declare("Signoff", task=link(self.Task, "signoff", models.OneToOneField), **texts("by"))
        for name, rows in _rows():
            model = getattr(self, name)
            with site.connection.schema_editor() as editor:
                editor.create_model(model)
            site.all(model).bulk_create([model(**row) for row in rows])

    def get(self, model, id):
        return self.site.all(model).filter(id=id).first()

    def page(self, model, size=SIZE, bare=False):
        rows = self.site.all(model).order_by("id")
        return list((rows.only("id") if bare else rows)[:size])

    def answers(self, model, condition):
        return self.site.answers(model, condition)

    def queries(self):
        return CaptureQueriesContext(self.site.connection)

    def forget(self):
        pass

    def close(self):
        self.site.close()


def in_request(subject, ask, roles=POLICY):
    """What `ask(access)` gives, or raises, in a request by this subject."""
    app, found = flask.Flask(__name__, static_folder=None), []
    app.testing = True
    # It comes with the request, so that the app's search for marks does not go through the rows and their models.
    app.get("/")(public(lambda: found.append(flask.request.environ["ask"](current_access())) or ""))
    RBAC(app, Guard(roles, identity=lambda request: subject))
    assert app.test_client().get("/", environ_base={"ask": ask}).status_code == 200
    return found[0]
