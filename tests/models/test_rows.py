"""A row in place of a target, in both libraries."""

import pytest

from rbac_middleware import ConfigurationError, parse_policy

from .worlds import ANA, BO, CY, EU_ADMIN, OUTSIDER, POLICY, SUBJECTS, in_request

MODELS = "Project", "Member", "Task", "Remark"
ACTIONS = "create", "read", "update", "delete"


def allowed(subject, row, **asked):
    return {action for action in ACTIONS if POLICY.check(subject, action, row, **asked)}


def test_a_row_gives_its_target_scope_tenant_and_attributes(world):
    in_eu, unfiled, no_tenant = (world.get(world.Project, id) for id in (1, 2, 5))
    assert (allowed(ANA, in_eu), allowed(BO, in_eu)) == (set(ACTIONS), set())
    assert (allowed(EU_ADMIN, in_eu), allowed(EU_ADMIN, unfiled)) == (set(ACTIONS), set())
    assert POLICY.check(OUTSIDER, "read", in_eu).reason == "wrong_tenant"
    assert POLICY.check(ANA, "read", no_tenant).reason == "invalid_target"
    assert POLICY.check(None, "read", no_tenant).reason == "unauthenticated"
    assert (allowed(CY, in_eu), allowed(CY, in_eu, fields=["owner"])) == (set(), {"read", "update"})


def test_a_child_with_no_target_is_a_field_of_its_parent(world):
    member = world.get(world.Member, 1)
    assert allowed(ANA, member) == set(ACTIONS)
    assert allowed(CY, member) == {"read"}  # who may update the project, but not its members
    assert allowed(CY, member, fields=["user"]) == {"read"}
    assert allowed(BO, member) == allowed(OUTSIDER, member) == set()
    assert allowed(ANA, world.get(world.Member, 7)) == set()  # it has no project


def test_a_child_with_a_target_needs_read_on_its_parent(world):
    task = world.get(world.Task, 1)
    assert allowed(ANA, task) == set(ACTIONS)  # by `lead`, which only `rbac_columns` has
    assert allowed(CY, task) == {"read", "delete"}  # though a field of the project is hidden
    assert allowed(BO, task) == set()
    assert POLICY.check(OUTSIDER, "read", task).reason == "wrong_tenant"
    assert allowed(CY, world.get(world.Remark, 1)) == set(ACTIONS)
    assert allowed(BO, world.get(world.Remark, 1)) == set()


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_list_has_exactly_the_rows_that_a_check_allows(world, name):
    model = getattr(world, name)
    rows, seen = world.page(model, 15), set()
    for subject, action in ((subject, action) for subject in SUBJECTS for action in ACTIONS[1:]):
        listed = world.answers(model, POLICY.where(subject, action, model))
        expected = {row.id: POLICY.check(subject, action, row).allowed for row in rows}
        assert {id: listed[id] for id in expected} == expected, (subject, action)
        seen.update(expected.values())
    assert seen == {True, False}


def test_a_new_row_takes_its_keys_from_its_links_and_may_lack_only_its_own(world):
    policy = parse_policy("""
        conditions: {first: {project_id: 1}}
        roles: {user: {permissions: {work/projects: read, work/tasks/1/.: {if first: all}}}}
    """)
    first, second = world.get(world.Project, 1), world.get(world.Project, 2)
    assert policy.check(ANA, "create", world.Task(project=first))
    assert policy.check(ANA, "create", world.Task(project=second)).reason == "no_grant"
    assert policy.check(ANA, "update", world.Task(project=first)).reason == "invalid_target"
    assert policy.check(ANA, "create", world.Task()).reason == "invalid_target"
    assert not policy.check(ANA, "create", world.Task(project=world.Project(org="acme")))
    assert POLICY.check(ANA, "create", world.Project(owner="ana", org="acme"))
    assert POLICY.check(ANA, "create", world.Project(owner="ana")).reason == "invalid_target"
    assert POLICY.check(ANA, "create", world.Member(project=first))
    assert not POLICY.check(CY, "create", world.Member(project=first, user="cy"))


def test_a_moved_child_is_judged_under_the_parent_that_will_be_stored(world):
    by_link, by_key = world.get(world.Task, 1), world.get(world.Task, 3)
    assert by_key.project.id == 3
    by_link.project, by_key.project_id = world.get(world.Project, 4), 4
    assert [POLICY.check(ANA, "read", task).reason for task in (by_link, by_key)] == ["wrong_tenant"] * 2
    assert "read work/tasks/4/1" in POLICY.explain(OUTSIDER, "read", by_link)


def test_explain_goes_through_the_parents(world):
    lines = POLICY.explain(CY, "delete", world.get(world.Remark, 1)).splitlines()
    assert [line for line in lines if line.startswith("1. ")] == [
        "1. request: cy asks to read work/projects/1, in scope eu, in tenant acme",
        "1. request: cy asks to update work/tasks/1/1",
    ]
    assert lines[-1] == "allowed"
    assert POLICY.explain(BO, "delete", world.get(world.Remark, 1)).endswith("\nrefused: no_grant")
    assert "Member has no parent in `project`: it is null" in POLICY.explain(ANA, "read", world.get(world.Member, 7))


def test_access_takes_rows(world):
    projects = world.page(world.Project, 4)

    def ask(access):
        listed = world.answers(world.Project, access.where("read", world.Project, fields=[]))
        return (
            access.can("update", projects[0], fields=["owner"]),
            access.readable(projects[0], {"owner": 1, "status": 2}),
            [each.id for each in access.filter(iter(projects), "read", fields=[])],
            [id for id in range(1, 5) if listed[id]],
            access.actions(world.get(world.Member, 1)),
            access.explain("delete", world.get(world.Member, 1)).splitlines()[-1],
        )

    assert in_request(CY, ask) == (True, {"owner": 1}, [1], [1], ["read"], "refused: denied_by_rule")


@pytest.mark.parametrize("given", ["scope", "tenant", "obj"])
def test_nothing_may_be_given_beside_a_row(world, given):
    project, extra = world.get(world.Project, 1), {given: "x"}
    calls = [
        lambda access: POLICY.check(ANA, "read", project, **extra),
        lambda access: POLICY.explain(ANA, "read", project, **extra),
        lambda access: POLICY.where(ANA, "read", world.Project, **extra),
        lambda access: access.can("read", project, **{given: None}),
        lambda access: access.enforce("read", project, **extra),
        lambda access: access.actions(project, **extra),
        lambda access: access.readable(project, {}, **extra),
        lambda access: access.filter([project], "read", **extra),
        lambda access: access.where("read", world.Project, **extra),
    ]
    for call in calls:
        with pytest.raises(TypeError, match=given):
            in_request(ANA, call)


def test_a_class_in_place_of_a_row_and_a_row_that_is_not_guarded_get_advice(world):
    with pytest.raises(TypeError, match="a row of Project"):
        POLICY.check(ANA, "create", world.Project)
    with pytest.raises(TypeError, match="Signoff is not guarded"):
        in_request(ANA, lambda access: access.filter(world.page(world.Signoff, 1), "read"))
    with pytest.raises(ConfigurationError, match="Signoff is not guarded"):
        POLICY.where(ANA, "read", world.Signoff)


@pytest.mark.slow
@pytest.mark.parametrize("bare", [False, True], ids=["loaded", "keys alone"])
@pytest.mark.parametrize("name", MODELS)
def test_actions_each_answers_as_actions_does_in_no_more_queries_for_a_longer_page(world, name, bare):
    def ask(access, size):
        world.forget()
        rows = world.page(getattr(world, name), size, bare)
        with world.queries() as sent:
            answers = access.actions_each(rows)
        return answers, len(sent)

    def one_by_one(access):
        world.forget()
        return [access.actions(row) for row in world.page(getattr(world, name), 20)]

    (_, few), (answers, many) = (in_request(ANA, lambda access, size=size: ask(access, size)) for size in (10, 100))
    assert many <= few
    assert many or (name, bare) == ("Project", False)  # whose own columns settle every action
    assert answers[:20] == in_request(ANA, one_by_one)
    assert len({tuple(each) for each in answers}) > 1


def test_actions_each_sees_changes_in_memory_and_takes_rows_of_several_models(world):
    rows = [*world.page(world.Task, 3), *world.page(world.Project, 2), world.Member()]
    rows[0].project_id, rows[4].owner = 4, "ana"
    together, singly = in_request(ANA, lambda access: (access.actions_each(rows), list(map(access.actions, rows))))
    assert together == singly
    assert (together[0], "delete" in together[4]) == ([], True)
