"""Adds to `generate` the conditions that reach past one object: paths, `any`, times, the subject and the context."""

from datetime import UTC, date, datetime, timedelta, timezone
from types import SimpleNamespace
from zoneinfo import ZoneInfo

from . import generate
from .generate import VALUES, _chance, _condition, _one_or_list, _some

LINKS = ["project", "parent"]
COLLECTIONS = ["members", "shares"]
ZONES = ["UTC", "Europe/Berlin", "Pacific/Kiritimati", "America/New_York"]

# It is far off, as roles' end dates are, and the clocks of Berlin go back at that instant.
NOW = datetime(2101, 10, 30, 1, tzinfo=UTC)
_DISTANCES = [timedelta(), timedelta(microseconds=1), timedelta(minutes=15), timedelta(hours=1), timedelta(days=1)]
_TIME_BOUNDS = [
    "{now}",
    "{now}",
    "{now - 15m}",
    "{now+1h}",
    "{ now - 1 d }",
    "{now + 900s}",
    "2101-10-30T02:00:00+01:00",
]
_CONTEXT = {
    "token": ["ana", "ana", "bo", "draft", "", ["", "ana"], [""], [], 7, None],
    "uploads": [True, True, False, False, "on", "No", "true", 1, [True, "maybe"], ""],
}
_KEYS = {
    "{subject.flag}": [True, True, False, "yes", "true"],
    "{subject.teams}": ["ana", "draft", 7, "{subject}", "{subject.groups}", "{context.token}"],
    "{context.uploads}": [True, True, False, "true", "on"],
    "{context.token}": ["ana", "bo", "{subject}", "{subject.teams}", True],
}


def with_reach(rng, data):
    """Changes a file that has conditions, so that most of them use these spellings."""
    for name, entries in data["conditions"].items():
        if _chance(rng, 0.85):
            data["conditions"][name] = (entries if _chance(rng, 0.2) else {}) | _entries(rng, 4, at_top=True)
    if _chance(rng, 0.75):
        data["stored_time_zone"] = rng.choice(ZONES)
    return data


def reaches(data):
    entries = [entry for condition in data.get("conditions", {}).values() for entry in condition.items()]
    return any(key not in VALUES or "{context." in str(value) for key, value in entries)


def request(rng, data):
    """As `generate.request`. For a file that has these spellings, it has related objects, a context and a time."""
    asked = generate.request(rng, data)
    if reaches(data):
        asked["obj"] = obj(rng, data) if _chance(rng, 0.9) else None
        asked["context"] = {name: rng.choice(values) for name, values in _CONTEXT.items() if _chance(rng, 0.85)}
        asked["at"] = _near_now(rng) if _chance(rng, 0.9) else asked.get("at")
        asked["action"] = "create" if _chance(rng, 0.1) else asked["action"]
    return asked


def obj(rng, data):
    """An object with the links and collections that the file's conditions go through, in good and bad shapes."""
    return _object(rng, [entry for condition in data["conditions"].values() for entry in condition.items()])


def _entries(rng, steps, at_top=False):
    """`steps` is how many more links and collections a way may go through."""
    return dict(_entry(rng, steps, at_top) for _ in range(rng.choice([1, 1, 1, 2])))


def _entry(rng, steps, at_top):
    kind = rng.choice(["plain", "context", "time", *["link", "any"] * min(steps, 2), *["key"] * 3 * at_top])
    if kind == "link":
        key, value = _entry(rng, steps - 1, False)
        return f"{rng.choice(LINKS)}.{key}", value
    if kind == "any":
        return rng.choice(COLLECTIONS), {"any": _entries(rng, steps - 1)}
    if kind == "key":
        key = rng.choice(list(_KEYS))
        return key, _one_or_list(rng, _some(rng, _KEYS[key], 1, 2))
    if kind == "time":
        orders = _some(rng, ["above", "below", "at_least", "at_most"], 1, 2)
        return "due", {order: rng.choice(_TIME_BOUNDS) for order in orders}
    if kind == "context":
        token = "{context.token}"
        return rng.choice([("owner", token), ("status", [token, None]), ("amount", {"at_least": token})])
    return next(iter(_condition(rng).items()))


def _near_now(rng):
    return NOW + rng.choice([1, -1]) * rng.choice(_DISTANCES)


def _time(rng):
    zoned = _near_now(rng).astimezone(rng.choice([UTC, timezone(timedelta(hours=-8)), *map(ZoneInfo, ZONES)]))
    odd = rng.choice([None, zoned.isoformat(), 7, date.min, datetime.max])
    return rng.choice([zoned, zoned, zoned.replace(tzinfo=None), zoned.replace(tzinfo=None), zoned.date(), odd])


def _object(rng, entries):
    plain = generate.obj(rng)
    found = (plain if isinstance(plain, dict) else vars(plain)) | {"due": _time(rng)}
    for name in LINKS:
        if onward := [(key.partition(".")[2], value) for key, value in entries if key.startswith(f"{name}.")]:
            linked = _object(rng, onward)
            found[name] = rng.choice([None, None, [linked], "ana"]) if _chance(rng, 0.25) else linked
    for name in COLLECTIONS:
        if onward := [entry for key, value in entries if key == name for entry in value["any"].items()]:
            items = [None if _chance(rng, 0.03) else _object(rng, onward) for _ in range(rng.choice([1, 2, 3, 0]))]
            odd = rng.choice([None, None, "ana", {"owner": "ana"}, set()])
            found[name] = odd if _chance(rng, 0.15) else rng.choice([list, tuple])(items)
    if _chance(rng, 0.1):
        found.pop(rng.choice([*LINKS, *COLLECTIONS, "due"]), None)
    return SimpleNamespace(**found) if _chance(rng, 0.5) else found
