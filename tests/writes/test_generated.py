"""Random subjects make random writes under random role files. The tables are compared with a naive model's."""

import collections
import contextlib
import os
from random import Random

import pytest
import yaml

from rbac_middleware import PolicyError, Subject, parse_policy

from . import naive
from .drivers import DRIVERS
from .naive import DEFAULTS, Step
from .tracker import ROLES, Base, fill

pytestmark = pytest.mark.slow

ROLE_FILES = int(os.environ.get("RBAC_ROLE_FILES", "10"))
NAMES = "ana", "bo"
CONDITIONS = {
    "projects": ["own", "open", "member"],
    "docs": ["own", "draft", "in-project", "in-open"],
    "seats": ["in-project", "in-open"],
    "tags": ["common"],
}
FIELDS = {
    "projects": ["name", "budget", "owner_id", "members", "tags"],
    "docs": ["title", "status", "project", "project_id"],
    "seats": ["label", "project"],
    "tags": ["projects"],
}
GRANTS = ["all", "all", "all", "read, update", "read, create, update", "read", "create, delete", "update"]
DENIES = ["deny update", "deny create", "deny delete", "deny read"]


def role_file(random):
    def rules(table, effects):
        def term():
            names = random.sample(CONDITIONS[table], min(random.choice([1, 1, 2]), len(CONDITIONS[table])))
            return " and ".join(f"{random.choice(['', '', '', 'not '])}{name}" for name in names)

        if random.random() < 0.3:
            return random.choice(effects)
        return {f"if {term()}": random.choice(effects) for _ in range(random.randint(1, 3))}

    def role():
        permissions = {}
        for table, fields in FIELDS.items():
            for field in random.sample(fields, random.randint(0, 1)):
                permissions[f"app/{table}#{field}"] = rules(table, ["update", "create", *DENIES[:2]])
            permissions[f"app/{table}{random.choice(['', '/*'])}"] = rules(table, GRANTS * 3 + DENIES)
        return {"permissions": permissions}

    conditions = {**yaml.safe_load(ROLES)["conditions"], "in-open": {"project.is_open": True}}
    return {"conditions": conditions, "roles": {"one": role(), "two": role()}}


def valid_role_file(random):
    for _ in range(100):
        with contextlib.suppress(PolicyError):  # such as a deny that a rule above it hides
            return (roles := role_file(random)), parse_policy(roles)
    raise AssertionError("no role file loads")


def random_step(random, world, key):
    """Gives the step, and the rows that it writes."""
    table = random.choice([*DEFAULTS, "docs", "members", "projects"])
    verb = random.choice(["insert", "insert", "change", "change", "change", "delete", "link"])
    if not world["projects"]:
        table = "projects"
    if verb == "link" and world["projects"] and world["tags"]:
        project, tag = random.choice(sorted(world["projects"])), random.choice(sorted(world["tags"]))
        ends = random.choice([("projects", project, {"other": tag}), ("tags", tag, {"other": project})])
        verb = "unlink" if (project, tag) in world["links"] else "link"
        return Step(verb, *ends), {("projects", project), ("tags", tag)}
    choices = {
        **dict.fromkeys(["owner_id", "user_id"], NAMES),
        **dict.fromkeys(["name", "title", "label"], ("", "x", "y")),
        **dict.fromkeys(["is_open", "is_secret"], (False, True)),
        "budget": (0, 5),
        "status": ("draft", "out"),
        "project_id": [*sorted(world["projects"]), max(world["projects"], default=None), *[None] * (table == "docs")],
    }
    if verb in ("insert", "link") or not world[table]:
        names = [name for name, default in DEFAULTS[table].items() if default is None or random.random() < 0.4]
        return Step("insert", table, key, {name: random.choice(choices[name]) for name in names}), {(table, key)}
    key = random.choice(sorted(world[table]))
    if verb == "delete":
        return Step(verb, table, key, {}), {(table, key), *(naive.children(world, key) if table == "projects" else ())}
    names = random.sample(sorted(DEFAULTS[table]), random.randint(1, min(2, len(DEFAULTS[table]))))
    return Step(verb, table, key, {name: random.choice(choices[name]) for name in names}), {(table, key)}


def random_request(random, world, keys):
    steps, written = [], set()
    for _ in range(random.choice([1, 1, 2, 3])):
        step, rows = random_step(random, world, next(keys))
        if written.isdisjoint(rows):
            steps.append(step)
            written |= rows
            world = naive.after(world, step)
    return steps, world


def stored(engine):
    with engine.connect() as connection:

        def rows(table):
            return connection.execute(Base.metadata.tables[f"w_{table}"].select()).mappings()

        world = {
            table: {row["id"]: {name: row[name] for name in ("id", *columns)} for row in rows(table)}
            for table, columns in DEFAULTS.items()
        }
        return {**world, "links": {(row["project_id"], row["tag_id"]) for row in rows("project_tags")}}


@pytest.fixture(params=DRIVERS)
def driver(request, engine):
    yield (made := DRIVERS[request.param](engine))
    getattr(made, "close", list)()


def test_all_that_changed_was_allowed_and_what_was_allowed_was_kept(driver, engine):
    seen = collections.Counter()
    for seed in range(ROLE_FILES):
        random, keys = Random(seed), iter(range(200, 1000))
        roles, policy = valid_role_file(random)
        request = driver.serve(yaml.safe_dump(roles, sort_keys=False))
        fill(engine)
        world = stored(engine)
        for _ in range(40):
            steps, expected = random_request(random, world, keys)
            name, role = random.choice(NAMES), random.choice(["one", "two", "one two"])
            verdict = naive.Judge(policy, Subject(name, roles=role.split()), driver.linked_ends).verdict(world, steps)
            status = request(steps, role, name, Random(random.random()))
            case = f"seed {seed}: {name} as {role} takes {steps} on {world}, under {roles['roles']}"
            assert status in {True: [200], False: [403], None: [200, 403]}[verdict], case
            world = expected if status == 200 else world
            assert stored(engine) == world, case
            seen.update((step.verb, verdict) for step in steps)
    assert all(seen[verb, kept] for verb in ("insert", "change", "delete", "link") for kept in (True, False)), seen
