"""Takes the steps of `naive.py` through each library, on the tables of `tracker.py`.

A driver is made from the engine of those tables. `serve(roles)` gives a function of the steps, a role, a user's name
and a `Random`. That takes them in one request and one transaction, by any of the library's roads, and
gives the status.
"""

import contextlib

import sqlalchemy as sa

from . import django_tracker as d
from .tracker import Doc, Member, Project, Seat, Server, Tag


class SQLAlchemyDriver:
    MODELS = {"projects": Project, "docs": Doc, "members": Member, "seats": Seat, "tags": Tag}  # noqa: RUF012
    linked_ends = ("projects", "tags")

    def __init__(self, engine):
        self.engine = engine

    def serve(self, roles):
        server = Server(roles=roles)

        def request(steps, role, name, random):
            def work(session):
                for step in steps:
                    self.take(session, step, random)
                    session.flush()
                    session.expire_all()

            return server.commit(self.engine, work, role, name).status

        return request

    def take(self, session, step, random):
        model, values = self.MODELS[step.table], dict(step.values)
        row = session.get(model, step.key)
        if step.verb in ("link", "unlink"):
            links, other = (row.tags, Tag) if model is Project else (row.projects, Project)
            (links.append if step.verb == "link" else links.remove)(session.get(other, values["other"]))
        elif step.verb == "delete" and model in (Member, Seat) and random.random() < 0.5:
            getattr(row.project, step.table).remove(row)  # an orphan
        elif step.verb == "delete":
            session.delete(row)
        elif random.random() < 0.25:
            session.merge(model(id=step.key, **values))
        else:
            by_link = values.get("project_id") and random.random() < 0.5
            project = session.get(Project, values.pop("project_id")) if by_link else None
            siblings = by_link and getattr(project, step.table)
            session.add(row := row or model(id=step.key))
            for name, value in values.items():
                setattr(row, name, value)
            if by_link and (row in siblings or random.random() < 0.5):
                row.project = project
            elif by_link:
                siblings.append(row)
            assert sa.inspect(row).session is session


class DjangoDriver:
    MODELS = {"projects": d.Project, "docs": d.Doc, "members": d.Member, "seats": d.Seat, "tags": d.Tag}  # noqa: RUF012
    linked_ends = ("projects",)  # only that model has the field

    def __init__(self, engine):
        stack = contextlib.ExitStack()
        stack.enter_context(d.connected(engine.url))
        self.close = stack.close

    def serve(self, roles):
        server = d.Server(roles)
        return lambda steps, role, name, random: server(
            d.atomic(lambda: [self.take(step, random) for step in steps]), role, name
        )

    def take(self, step, random):
        model, values, road = self.MODELS[step.table], dict(step.values), random.random()
        row = model.objects.filter(id=step.key).first()
        if step.verb in ("link", "unlink"):
            links = row.tags if model is d.Project else row.projects
            (links.add if step.verb == "link" else links.remove)(values["other"])
        elif step.verb == "delete":
            (row if road < 0.5 else model.objects.filter(id=step.key)).delete()
        elif row and list(values) == ["project_id"] and values["project_id"] and road < 0.5:
            getattr(d.Project.objects.get(id=values["project_id"]), step.table).add(row)
        elif road < 0.3:
            model.objects.update_or_create(values, id=step.key)
        else:
            d.put(
                model.objects.only("id").get(id=step.key) if row and road < 0.6 else row or model(id=step.key), **values
            )


DRIVERS = {"sqlalchemy": SQLAlchemyDriver, "django": DjangoDriver}
