"""Each target takes any bytes, and raises only if the package has broken a promise."""

import io
import re
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

from rbac_middleware.adapters.wsgi import WSGIMiddleware
from rbac_middleware.adapters.wsgi.messages import WSGIRequest

from rbac_middleware import Guard, PolicyError, Subject, current_access, parse_policy
from rbac_middleware.cli.main import rbac
from rbac_middleware.cli.output import DOES_NOT_LOAD
from rbac_middleware.facade import engine_of
from rbac_middleware.guard.request.client import Proxies
from rbac_middleware.policy.model import NO_TENANT

NEXT = b"\n====\n"  # between the parts of an input that has several


def role_file(data):
    """A role file is refused with located problems, or loads and answers questions about its own names."""
    policy = _loaded(data)
    if policy is None:
        return
    model = engine_of(policy).model
    tenant = next(iter(model.tenants), None)
    home = model.tenant_of(tenant) or NO_TENANT
    roles = {**model.roles, **home.roles}
    written = [role for role in roles.values() if not role.built_in]
    rules = [rule for each in (*written, *model.capabilities.values()) for rule in each.rulebook.rules]
    subjects = [
        Subject("ana", list(roles)[-3:], tenant=tenant),
        Subject(next(iter(home.users), "bo"), groups=[*model.groups, *home.groups][:3], tenant=tenant),
        Subject("cy", [f"{role.key}@emea" for role in written[:3]], tenant=tenant),
    ]
    actions = ["read", "delete", list(model.actions.bits)[-1]]
    options = [{}, {"ip": "10.0.0.7", "fields": ["role"]}, {"ip": "::1", "scope": "emea/sales", "tenant": tenant}]
    for rule in rules[:1] + rules[-2:] or [None]:
        target = "/".join(map(str, rule.pattern.segments)) if rule else "rbac/roles"
        for subject, action, given in zip(subjects, actions, options, strict=True):
            decision = policy.check(subject, action, target, **given)
            assert decision.reason in policy.explain(subject, action, target, **given)
        actions.append(actions.pop(0))


def _loaded(data):
    try:
        return parse_policy(data)
    except PolicyError as error:
        assert error.problems
        for problem in error.problems:
            assert problem.line > 0 and problem.column > 0 and problem.message.isprintable(), problem
        return None


# What trusted proxies append to each header, and the address that it gives.
_APPENDED = {
    "x-forwarded-for": {"203.0.113.9": "203.0.113.9", " [2001:db8::9]:80, 10.0.0.2": "2001:db8::9", "unknown": None},
    "forwarded": {
        "for=203.0.113.9": "203.0.113.9",
        ' for="[2001:db8::9]:80";proto=https, for=10.0.0.2': "2001:db8::9",
        "for=unknown": None,
        "proto=https": None,
    },
    "x-real-ip": {"203.0.113.9": None, " 2001:db8::9": None},  # it has one value, so a second leaves no address
}


def forwarding(data):
    """A header never raises, and a client's text never chooses the address."""
    text = data.decode("latin-1")
    for header, appended in _APPENDED.items():
        client_address(header, text)
        for entry, address in appended.items():
            assert client_address(header, f"{text},{entry}") == address, (header, entry)
    host = re.sub(r'["\\]', r"\\\g<0>", text)  # a proxy also quotes the client's Host inside its own entry
    for entry in (f'for=203.0.113.9;host="{host}"', f'host="{host}";for=203.0.113.9;by="{host}"'):
        assert client_address("forwarded", f"{text},{entry}") in ("203.0.113.9", None), entry


_PROXIES = {header: Proxies(["10.0.0.0/8", "fd00::/8"], header) for header in _APPENDED}


def client_address(header, value):
    request = WSGIRequest(_environ("GET", "/") | {"HTTP_" + header.upper().replace("-", "_"): value})
    _PROXIES[header].locate(request)
    return request.ip


_OPEN_TO_ALL = parse_policy("routes: {'/{rest:path}': public}")


def routes(data):
    """`METHOD PATH`, then a role file. The answer is 200 or a 4xx, and the app sees only plain paths."""
    line, _, table = data.partition(NEXT)
    method, _, path = line.decode("latin-1").partition(" ")
    _request(_OPEN_TO_ALL, method, path)
    if policy := _loaded(table):
        _request(policy, method, path)
        for entry in islice(reversed(engine_of(policy).model.routes.entries), 6):  # few paths would match by chance
            value = path.rpartition("/")[2]
            parts = [part.encode().decode("latin-1") if isinstance(part, str) else value for part in entry.segments]
            _request(policy, entry.method or method, "/" + "/".join(parts))


def _request(policy, method, path):
    def app(environ, start_response):
        seen = environ["PATH_INFO"].encode("latin-1").decode()
        assert seen[:1] in ("", "/") and not re.search(r"[\x00-\x1f\x7f-\x9f]", seen), seen
        assert not {"", ".", ".."} & set(seen.removesuffix("/").split("/")[1:]), seen
        for action in engine_of(policy).model.actions.bits:  # in case the entry is deferred
            current_access().filter([], action, str)
        start_response("200 OK", [])
        return [b""]

    subject = Subject(
        "ana", list(engine_of(policy).model.roles)[-3:], tenant=next(iter(engine_of(policy).model.tenants), None)
    )
    guard, statuses = Guard(policy, identity=lambda request: subject), []
    b"".join(WSGIMiddleware(app, guard)(_environ(method, path), lambda status, headers: statuses.append(status)))
    assert len(statuses) == 1 and statuses[0].startswith(("200", "4")), statuses


def _environ(method, path):
    return {
        "REQUEST_METHOD": method,
        "PATH_INFO": path,
        "REMOTE_ADDR": "10.0.0.1",
        "CONTENT_TYPE": "application/json",
        "CONTENT_LENGTH": "10",
        "wsgi.input": io.BytesIO(b'{"role":1}'),
    }


_COMMANDS = {
    b"sftpplus": "sftpplus file",
    b"casbin": "casbin file --model model",
    b"openapi": "openapi file",
    b"openapi+": "openapi file --product shop --prefix /v1",
}


def importers(data):
    """An importer's name, its file, and Casbin's model.

    It refuses with a message, or prints a role file that loads and gives no say in administration.
    """
    name, file, model = [*data.split(NEXT, 2), b"", b""][:3]
    if name not in _COMMANDS:
        return None
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("file").write_bytes(file)
        Path("model").write_bytes(model)
        result = _run(f"import {_COMMANDS[name]}")
    assert result.stderr.replace("\n", "").isprintable()
    if result.exit_code == 0:
        roles = [role for role in engine_of(parse_policy(result.stdout)).model.roles.values() if not role.built_in]
        assert all(rule.pattern.segments[0] != "rbac" for role in roles for rule in role.rulebook.rules)
    else:
        assert result.exit_code == DOES_NOT_LOAD and ": error: " in result.stderr and not result.stdout
    return result


# click keeps every stream that it has written to, so CliRunner's new ones would look like a leak in a long run.
_OUT, _ERR = (io.TextIOWrapper(io.BytesIO(), "utf-8") for _ in range(2))


def _run(line):
    for stream in (_OUT, _ERR):
        stream.seek(0)
        stream.truncate()
    with redirect_stdout(_OUT), redirect_stderr(_ERR):
        exit_code = rbac.main(line.split(), "rbac", standalone_mode=False) or 0
    stdout, stderr = (stream.buffer.getvalue().decode() for stream in (_OUT, _ERR))
    return SimpleNamespace(exit_code=exit_code, stdout=stdout, stderr=stderr)


TARGETS = {target.__name__: target for target in (role_file, forwarding, routes, importers)}
