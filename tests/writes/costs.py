"""Writes whose cost the tests and the benchmark both measure."""

import sqlalchemy as sa

from .tracker import Doc, Member, Project, Seat


def add_projects(engine, count):
    """Each is Bo's, has Ana as a member, and has a seat and one of her docs."""
    keys = range(1000, 1000 + count)
    with engine.begin() as connection:
        connection.execute(sa.insert(Project), [{"id": key, "owner_id": "bo"} for key in keys])
        for model, values in (Member, {"user_id": "ana"}), (Seat, {}), (Doc, {"owner_id": "ana"}):
            connection.execute(sa.insert(model), [{"id": key, "project_id": key, **values} for key in keys])


def changing(model, field, count):
    def work(s):
        for row in s.scalars(sa.select(model).where(model.id.between(1000, 999 + count))).all():
            setattr(row, field, "y" if getattr(row, field) == "x" else "x")

    return work


def inserting(count):
    return lambda s: s.add_all([Seat(project_id=key) for key in range(1000, 1000 + count)])


def deleting(count):
    return lambda s: [s.delete(row) for row in s.scalars(sa.select(Seat).where(Seat.id >= 1000).limit(count)).all()]


# With how many links and `any`s each must read.
UPDATES = {
    "by its own columns": (Doc, "title", 0),
    "by an `any`": (Project, "name", 1),
    "by a parent and two `any`s": (Seat, "label", 3),
}
