"""Takes the steps of `naive.py` through each library, on the tables of `tracker.py`.

A driver is made from the engine of those tables. `serve(roles)` gives a function of the steps, a role, a user's name
and a `Random`. That takes them in one request and one transaction, by any of the library's roads, and
gives the status.
"""

import sqlalchemy as sa

from .tracker import Doc, Member, Project, Seat, Server, Tag


class SQLAlchemyDriver:
    MODELS = {"projects": Project, "docs": Doc, "members": Member, "seats": Seat, "tags": Tag}  # noqa: RUF012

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


DRIVERS = {"sqlalchemy": SQLAlchemyDriver}
