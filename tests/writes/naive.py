"""docs/reference/writes.md on plain dicts, as simply as it can be said. A world is `{table: {key: row}}`."""

import copy
from typing import NamedTuple

DEFAULTS = {
    "projects": {"owner_id": None, "name": "", "budget": 0, "is_open": False},
    "docs": {"owner_id": None, "title": "", "status": "draft", "project_id": None},
    "members": {"project_id": None, "user_id": None},
    "seats": {"project_id": None, "label": ""},
    "tags": {"is_secret": False},
}


class Step(NamedTuple):
    """`verb` is insert, change, delete, link or unlink. For the last two, `values` names the row at the other end."""

    verb: str
    table: str
    key: int
    values: dict

    @property
    def pair(self):
        other = self.values["other"]
        return (self.key, other) if self.table == "projects" else (other, self.key)


def after(world, step):
    world = copy.deepcopy(world)
    rows = world[step.table]
    if step.verb in ("insert", "change"):
        rows[step.key] = {"id": step.key, **rows.get(step.key, DEFAULTS[step.table]), **step.values}
    elif step.verb == "delete":
        del rows[step.key]
        if step.table in ("projects", "tags"):
            world["links"] = {pair for pair in world["links"] if pair[step.table == "tags"] != step.key}
        if step.table == "projects":
            for table, key in children(world, step.key):
                world[table][key]["project_id"] = None
                if table != "docs":
                    del world[table][key]
    else:
        world["links"] ^= {step.pair}
    return world


def children(world, project):
    tables = "docs", "members", "seats"
    return [(table, key) for table in tables for key, row in world[table].items() if row["project_id"] == project]


class Judge:
    def __init__(self, policy, subject, linked_ends):
        """`linked_ends` are the tables whose models define the link between projects and tags."""
        self.policy, self.subject, self.linked_ends = policy, subject, linked_ends

    def verdict(self, world, steps):
        """True if the request must be kept, False if it must be refused, and None if that depends on when it is judged.

        No two of the steps write the same row.
        """
        worlds = [world]
        for step in steps:
            worlds.append(after(worlds[-1], step))
        verdict = True
        for place, step in enumerate(steps):
            self.new = {each.key for each in steps[:place] if (each.verb, each.table) == ("insert", "projects")}
            before, later = worlds[place], worlds[place + 1 :]
            results = [self.result(step, before, later[0], each) for each in later]
            if not (self.as_it_was(step, before) and any(results) and self.past(step, before, later[0])):
                return False
            if not all(results):
                verdict = None
        return verdict

    def as_it_was(self, step, world):
        if step.verb == "insert":
            return True
        if step.verb in ("link", "unlink"):
            return self.ends(step, world)
        row = world[step.table][step.key]
        if step.verb == "change":
            return not (fields := changed(row, step.values)) or self.may("update", step.table, row, world, fields)
        seats = [key for table, key in children(world, step.key) if (step.table, table) == ("projects", "seats")]
        return self.may("delete", step.table, row, world) and all(
            self.may("delete", "seats", world["seats"][key], world) for key in seats
        )

    def past(self, step, before, stored):
        """A write never vouches for itself. A project links to nothing, so it has no such neighbours."""
        is_project = step.table == "projects" and step.verb in ("insert", "change")
        return is_project or self.result(step, before, stored, before, is_past=True)

    def result(self, step, before, stored, world, is_past=False):
        """The row as the step has stored it, among the rows of `world`."""
        if step.verb == "delete":
            return True
        if step.verb in ("link", "unlink"):
            others = {"projects": ("tags", step.pair[1]), "tags": ("projects", step.pair[0])}
            ends = [others[table] for table in self.linked_ends]
            return self.ends(step, world) and (step.verb == "unlink" or all(self.reads(*end, world) for end in ends))
        row = stored[step.table][step.key]
        fields = changed(before[step.table].get(step.key) or {"id": None, **DEFAULTS[step.table]}, row)
        if not fields:
            return True
        if (step.verb, step.table) == ("insert", "members") and row["project_id"] in self.new:
            return is_past or self.may("create", "projects", world["projects"][row["project_id"]], world, ["members"])
        if "project_id" in fields and row["project_id"] and not self.reads("projects", row["project_id"], world):
            return False
        return self.may("create" if step.verb == "insert" else "update", step.table, row, world, fields)

    def ends(self, step, world):
        project, tag = world["projects"][step.pair[0]], world["tags"][step.pair[1]]
        return self.may("update", "projects", project, world, ["tags"]) and (
            "tags" not in self.linked_ends or self.may("update", "tags", tag, world, ["projects"])
        )

    def reads(self, table, key, world):
        return self.may("read", table, world[table][key], world, [])

    def may(self, action, table, row, world, fields=None):
        project = world["projects"].get(row.get("project_id"))
        if table == "members":
            return self.may("update", "projects", project, world, ["members"])
        if table == "seats" and not self.reads("projects", project["id"], world):
            return False
        obj = whole(row, world) if table == "projects" else {**row, "project": project and whole(project, world)}

        def reason(fields):
            return self.policy.check(self.subject, action, f"app/{table}/{row['id']}", obj=obj, fields=fields).reason

        if not fields:
            return reason(fields) == "allowed"
        spellings = [{name, name.replace("project_id", "project")} for name in fields]
        return all({reason([name]) for name in each} - {"no_grant"} == {"allowed"} for each in spellings)


def whole(project, world):
    return {**project, "members": [row for row in world["members"].values() if row["project_id"] == project["id"]]}


def changed(row, values):
    return [name for name, value in values.items() if row[name] != value]
