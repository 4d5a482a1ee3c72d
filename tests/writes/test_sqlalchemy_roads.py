"""Each road from a view to a table. A refused case stores nothing, and would have stored something for an admin."""

import pytest
import sqlalchemy as sa
from sqlalchemy import orm

from .tracker import Doc, Item, Member, Project, Seat, Secret, Server, Tag, User, tables


def change(model, key, **values):
    def work(s):
        row = s.get(model, key)
        for name, value in values.items():
            setattr(row, name, value(s) if callable(value) else value)

    return work


def steps(*works):
    """With a flush after each."""

    def work(s, access):
        for each in works:
            each(*(s, access)[: each.__code__.co_argcount])
            s.flush()

    return work


def add(model, **values):
    return lambda s: s.add(model(**values))


def delete(model, key):
    return lambda s: s.delete(s.get(model, key))


def the(model, key):
    return lambda s: s.get(model, key)


def forged(s):
    """An object that claims to be Bo's row, and says that it is Ana's."""
    doc = Doc(id=102, owner_id="ana", status="draft", pages=1)
    orm.make_transient_to_detached(doc)
    s.add(doc)
    return doc


def hiding_others(s):
    def hide(execution):
        execution.statement = execution.statement.options(orm.with_loader_criteria(Project, Project.id == 0))

    doc = s.get(Doc, 101)
    sa.event.listen(s, "do_orm_execute", hide)
    doc.project_id = 103


def in_savepoint(work, *, is_kept):
    def within(s):
        savepoint = s.begin_nested()
        work(s)
        s.flush()
        (savepoint.commit if is_kept else savepoint.rollback)()

    return within


def listening(event, work):
    def listen(s):
        sa.event.listen(s, event, lambda *_: work(s), once=True)
        s.get(Doc, 101).title = "x"

    return listen


def row_switch(key):
    return lambda s: (s.delete(s.get(Doc, key)), s.add(Doc(id=key, owner_id="ana", title="x")))


def new_project(s):
    s.add(Project(owner_id="ana", members=[Member(user_id="ana"), Member(user_id="bo")], docs=[Doc(owner_id="ana")]))


ALLOWED = {
    "insert, with the database's default": add(Doc, owner_id="ana"),
    "insert that leaves a denied field at its default": add(Project, owner_id="ana", budget=0),
    "insert, then fill in": steps(add(Doc, id=1), change(Doc, 1, owner_id="ana")),
    "change": change(Doc, 101, title="x"),
    "change that sets a denied field to what it was": change(Project, 101, name="x", budget=0),
    "change by SQL": change(Doc, 101, pages=Doc.pages + 9),
    "change of the key": change(Doc, 101, id=1),
    "change as a member": change(Project, 104, name="x"),
    "delete": delete(Doc, 101),
    "delete and insert on one key": row_switch(101),
    "merge onto one's own row": lambda s: s.merge(Doc(id=101, title="x")),
    "merge of a new row": lambda s: s.merge(Doc(id=1, owner_id="ana")),
    "key to a readable row": change(Doc, 101, project_id=103, tag_id=101),
    "key spelled as text": lambda s: s.add(Doc(owner_id="ana", tag_id="101" if s.bind.name == "sqlite" else 101)),
    "link to a readable row": change(Doc, 101, project=the(Project, 103)),
    "link to a row that the session hides": hiding_others,
    "key cleared": change(Doc, 101, project=None),
    "new parent with children": new_project,
    "child of one's project": add(Member, project_id=104, user_id="cy"),
    "child with a target": add(Seat, project_id=104),
    "child with a target, changed": change(Seat, 104, label="x"),
    "leaving a project": delete(Member, 104),
    "orphan": lambda s: s.get(Project, 101).members.clear(),
    "deletion with its children, and a key that it clears": delete(Project, 101),
    "many-to-many": lambda s: s.get(Project, 101).tags.append(s.get(Tag, 101)),
    "many-to-many, from the other end": lambda s: s.get(Tag, 101).projects.append(s.get(Project, 101)),
    "many-to-many, from an unguarded end": lambda s: s.get(User, "bo").watched.append(s.get(Project, 101)),
    "many-to-many of a new row": lambda s: s.add(Project(owner_id="ana", tags=[s.get(Tag, 101)])),
    "subclass": change(Item, 101, name="x"),
    "new row of a subclass": add(Secret, owner_id="ana"),
    "unguarded row of a base class": change(Item, 103, name="x"),
    "savepoint": in_savepoint(add(Doc, owner_id="ana"), is_kept=True),
    "bad insert in a savepoint that is undone": steps(
        change(Doc, 101, title="x"), in_savepoint(add(Doc, owner_id="bo"), is_kept=False)
    ),
    "exempt row": lambda s, access: (access.exempt(doc := s.get(Doc, 102)), s.delete(doc)),
    "exempt new row": lambda s, access: (access.exempt(doc := Doc(owner_id="bo")), s.add(doc)),
    "exempt model": steps(lambda s, access: access.exempt(Doc), change(Doc, 102, title="x")),
    "exempt field": steps(lambda s, access: access.exempt(s.get(Doc, 102), "status"), change(Doc, 102, status="out")),
    "exempt field, after a change": steps(
        change(Doc, 101, title="x"), lambda s, access: access.exempt(Doc, "status"), change(Doc, 101, status="out")
    ),
    "exempt link, by its other spelling": steps(
        lambda s, access: access.exempt(Doc, "project"), change(Doc, 101, project_id=102)
    ),
    "exempt field that holds children": steps(
        lambda s, access: access.exempt(s.get(Project, 102), "members"), add(Member, project_id=102, user_id="ana")
    ),
}

REFUSED = {
    "insert for another": add(Doc, owner_id="bo"),
    "insert with a denied field": add(Project, owner_id="ana", budget=5),
    "insert whose generated column is too large": add(Doc, owner_id="ana", pages=11),
    "insert, then give away": steps(add(Doc, id=1, owner_id="ana"), change(Doc, 1, owner_id="bo")),
    "insert, then a denied field": steps(add(Project, id=1, owner_id="ana"), change(Project, 1, budget=5)),
    "change of another's": change(Doc, 102, title="x"),
    "taking another's": change(Doc, 102, owner_id="ana"),
    "giving away": change(Doc, 101, owner_id="bo"),
    "change whose generated column is too large": change(Doc, 101, pages=11),
    "change by SQL": change(Doc, 101, pages=Doc.pages + 10),
    "denied field": change(Project, 101, budget=5),
    "denied field that the ORM would set": change(Doc, 101, stamp=9),
    "denied link, by its key": change(Doc, 101, reviewer_id="bo"),
    "denied link, from an unguarded row": lambda s: s.get(User, "bo").reviews.append(s.get(Doc, 101)),
    "delete": delete(Doc, 102),
    "delete of a row made to look one's own": lambda s: s.delete(forged(s)),
    "change of a row made to look one's own": lambda s: setattr(forged(s), "title", "x"),
    "delete and insert on another's key": row_switch(102),
    "merge onto another's row": lambda s: s.merge(Doc(id=102, owner_id="ana")),
    "key to a hidden row": change(Doc, 101, project_id=102),
    "key with no relationship to a hidden row": change(Doc, 101, tag_id=102),
    "key by SQL to a hidden row": change(Doc, 101, project_id=Doc.project_id + 1),
    "insert with a key to a hidden row": add(Doc, owner_id="ana", project_id=102),
    "appending another's row": lambda s: s.get(Project, 101).docs.append(s.get(Doc, 102)),
    "cascade of an insert": lambda s: s.add(Project(owner_id="ana", docs=[Doc(owner_id="bo")])),
    "adding oneself to a project": add(Member, project_id=103, user_id="ana"),
    "adding oneself by the collection": lambda s: s.get(Project, 103).members.append(Member(user_id="ana")),
    "adding oneself, and touching the row again": steps(
        add(Member, id=1, project_id=103, user_id="cy"), change(Member, 1, user_id="ana")
    ),
    "adding oneself for a while": steps(
        add(Member, id=1, project_id=103, user_id="ana"), add(Seat, project_id=103), delete(Member, 1)
    ),
    "moving one's membership": change(Member, 104, project_id=103),
    "moving one's membership there and back": steps(
        change(Member, 104, project_id=103), change(Project, 103, name="x"), change(Member, 104, project_id=104)
    ),
    "taking another's child": change(Member, 102, project_id=101),
    "child with a target, and a membership to vouch for it": lambda s: s.add_all(
        [Seat(project_id=103), Member(project_id=103, user_id="ana")]
    ),
    "orphan": lambda s: s.get(Project, 102).members.clear(),
    "orphan with a target": steps(
        lambda s, access: access.exempt(Member), delete(Member, 104), lambda s: s.get(Project, 104).seats.clear()
    ),
    "cascade to a child with a target": steps(
        lambda s, access: access.exempt(Project), delete(Member, 104), delete(Project, 104)
    ),
    "many-to-many on another's": lambda s: s.get(Project, 103).tags.append(s.get(Tag, 101)),
    "many-to-many on another's, from the other end": lambda s: s.get(Tag, 101).projects.append(s.get(Project, 103)),
    "many-to-many to a hidden row": lambda s: s.get(Project, 101).tags.append(s.get(Tag, 102)),
    "many-to-many from a new row to a hidden one": lambda s: s.add(Project(owner_id="ana", tags=[s.get(Tag, 102)])),
    "many-to-many that vouches for itself": lambda s: s.get(User, "ana").watched.append(s.get(Project, 103)),
    "subclass, through its base": change(Item, 102, name="x"),
    "subclass, deleted through its base": delete(Item, 102),
    "new row of a subclass": add(Secret, owner_id="bo"),
    "autoflush": lambda s: (change(Doc, 102, title="x")(s), s.scalars(sa.select(Doc)).all()),
    "savepoint": in_savepoint(add(Doc, owner_id="bo"), is_kept=True),
    "savepoint that is left open": lambda s: (s.begin_nested(), s.add(Doc(owner_id="bo"))),
    "mended in a savepoint that is undone": steps(
        add(Doc, id=1, owner_id="bo"), in_savepoint(change(Doc, 1, owner_id="ana"), is_kept=False)
    ),
    "deleted in a savepoint that is undone": steps(
        lambda s, access: access.exempt(Project),
        in_savepoint(delete(Project, 102), is_kept=False),
        change(Member, 102, user_id="ana"),
    ),
    "commit on the connection": steps(add(Doc, owner_id="bo"), lambda s: s.connection().commit()),
    "listener before the flush": listening("before_flush", change(Doc, 102, title="x")),
    "listener after the flush": listening("after_flush_postexec", add(Doc, owner_id="bo")),
    "listener before the commit": listening("before_commit", add(Doc, owner_id="bo")),
    "another row than the exempt one": steps(lambda s, access: access.exempt(s.get(Doc, 101)), delete(Doc, 102)),
    "another field than the exempt one": steps(
        lambda s, access: access.exempt(Doc, "status"), change(Doc, 102, status="out", title="x")
    ),
    "deletion, where a field is exempt": steps(lambda s, access: access.exempt(Doc, "status"), delete(Doc, 102)),
    "insert, where a field is exempt": steps(lambda s, access: access.exempt(Doc, "owner_id"), add(Doc, owner_id="bo")),
    "child of an exempt row": steps(
        lambda s, access: access.exempt(s.get(Project, 102)), add(Member, project_id=102, user_id="ana")
    ),
}


@pytest.mark.parametrize("case", ALLOWED)
def test_what_the_role_file_allows_is_stored(server, engine, case):
    before = tables(engine)
    assert server.commit(engine, ALLOWED[case]).status == 200
    assert tables(engine) != before


@pytest.mark.parametrize("case", REFUSED)
@pytest.mark.filterwarnings("ignore:transaction already deassociated")
def test_what_it_forbids_is_not(server, engine, case):
    before = tables(engine)
    assert server.commit(engine, REFUSED[case]).status == 403
    assert tables(engine) == before
    if case != "commit on the connection":  # which leaves a session unable to commit
        assert server.commit(engine, REFUSED[case], "admin").status == 200
        assert tables(engine) != before


@pytest.mark.parametrize(
    ("role", "work", "status"),
    [
        ("clerk", change(Doc, 102, title="x"), 200),  # `stamp` and `cost` are not the caller's doing
        ("clerk", change(Doc, 102, title="x", pages=2), 403),
        ("clerk", change(Doc, 102, project_id=103), 200),  # the grant is on `project`
        ("clerk", add(Doc, title="x", pages=1, status="draft"), 200),
        ("clerk", add(Doc, title="x", status="out"), 403),
        ("editor", change(Project, 102, name="x"), 200),
        ("editor", change(Member, 102, user_id="ana"), 403),
        ("editor", delete(Member, 102), 403),
        ("editor", delete(Project, 102), 200),
        ("editor", new_project, 200),
        ("editor", lambda s: s.get(User, "ana").watched.append(s.get(Project, 102)), 403),
        ("editor", lambda s: s.get(Tag, 101).projects.append(s.get(Project, 102)), 403),
    ],
)
def test_a_write_is_judged_by_its_fields(server, engine, role, work, status):
    before = tables(engine)
    assert server.commit(engine, work, role).status == status
    assert (tables(engine) == before) == (status == 403)


@pytest.mark.parametrize("model", [Doc, Secret])
def test_a_generated_key_is_not_a_field_that_the_caller_sets(engine, model):
    server = Server(roles="roles: {user: {permissions: {app/*#id: deny create, app/*: all}}}")
    assert [server.commit(engine, add(model, owner_id="ana", **key)).status for key in ({"id": 900}, {})] == [403, 200]


def test_a_link_that_is_removed_is_a_change_too(server, engine):
    server.commit(engine, lambda s: s.get(Project, 103).tags.append(s.get(Tag, 101)), "admin")
    assert server.commit(engine, lambda s: s.get(Tag, 101).projects.clear()).status == 403
    assert server.commit(engine, lambda s: s.get(Tag, 101).projects.clear(), name="bo").status == 200
    assert not tables(engine)["w_project_tags"]


def test_a_key_is_cleared_with_a_deletion_whoever_owns_its_row(server, engine):
    server.commit(engine, change(Doc, 102, project_id=101), "admin")
    assert server.commit(engine, change(Doc, 102, project_id=None)).status == 403
    assert server.commit(engine, delete(Project, 101)).status == 200
    with orm.Session(engine) as session:
        assert session.get(Doc, 102).project_id is None


def test_a_new_row_is_judged_as_new_even_after_a_commit(server, engine):
    def then(name, value):
        return lambda s: (s.add(doc := Doc(title="x")), s.commit(), setattr(doc, name, value))

    assert server.commit(engine, then("title", "y"), "clerk").status == 200
    assert (
        server.commit(engine, then("project_id", 103), "clerk").status == 403
    )  # a clerk may update that field, but not create it


@pytest.mark.parametrize("value", [5, Project.budget + 5])
def test_what_a_listener_of_the_model_sets_is_judged(server, engine, value):
    def raise_budget(mapper, connection, project):
        project.budget = value

    sa.event.listen(Project, "before_update", raise_budget)
    try:
        assert server.commit(engine, change(Project, 101, name="x")).status == 403
        assert server.commit(engine, lambda s: s.get(Project, 101).docs.clear()).status == 403
    finally:
        sa.event.remove(Project, "before_update", raise_budget)
