import asyncio
import contextlib
import signal
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from rbac_middleware import AuthenticationError, ConfigurationError, Guard, parse_policy
from rbac_middleware.guard.limits import counters, limiter
from rbac_middleware.guard.limits.counters import LocalCounters

from ..support import internals
from ..support.apps import ADAPTERS, Endpoint, Site, who
from ..support.servers import eventually, free_port, redis_server

ROLES = """
products: app
roles:
  office: {source_ip_filter: allow 10.0.0.0/8, permissions: {app: read}}
  heir: {inherits: app:creator}
rate_limits:
"""
ENDPOINTS = [Endpoint("GET,PUT /users/{id}", "app/users/{id}"), Endpoint("GET /open", "public")]
both = pytest.mark.parametrize("kind", ["flask-marks", "starlette-marks"])


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with redis_server(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(params=["memory", "redis"])
def make(request, kind, monkeypatch):
    """Makes a site with these limits, counted in each kind of storage."""
    monkeypatch.setattr(counters, "TIMEOUT", 20)  # on a busy machine, Redis may have to wait for a core
    url = "memory://"
    if request.param == "redis":
        from redis import Redis

        url = request.getfixturevalue("redis").url
        with Redis.from_url(url) as client:
            client.flushall()
    return lambda limits, **options: Site(
        kind, f"{ROLES}  {limits}", ENDPOINTS, limit_storage=url, on_limit_error="refuse", **options
    )


def admitted(site, *request, **details):
    """How many requests pass before the first 429, up to 8."""
    return next((count for count in range(8) if site(*request, **details).status == 429), 8)


@pytest.mark.parametrize("kind", ADAPTERS)
def test_a_limit_spans_paths_and_says_where_the_caller_stands(make):
    site = make("subjects: 2/minute;100/hour")
    allowed, refused, limited = (
        site("GET /users/1", "observer"),
        site("PUT /users/2", "observer"),
        site("GET /users/3", "observer"),
    )
    assert (allowed.status, refused.status, limited.outcome, len(site.ran)) == (200, 403, (429, "rate_limited"), 1)
    assert [each.headers["ratelimit"].split(";t=")[0] for each in (allowed, refused, limited)] == [
        f'"subject";r={n}' for n in (1, 0, 0)
    ]
    assert allowed.headers["ratelimit-policy"] == '"subject";q=2;w=60'
    assert 0 < int(limited.headers["retry-after"]) <= 60
    assert "retry-after" not in allowed.headers
    assert "ratelimit" not in site("GET /open").headers


@pytest.mark.slow
@both
def test_every_part_of_a_limit_holds_and_a_window_ends(make):
    site = make("subjects: 100/hour; 1/second; 2 per 5 minutes")
    assert site("GET /users/1", "admin").status == 200
    eventually(lambda: site("GET /users/1", "admin").status == 200)
    eventually(
        lambda: site("GET /users/1", "admin").headers["ratelimit-policy"] == '"subject";q=2;w=300' and not site.reached
    )


@both
@pytest.mark.parametrize(
    ("limits", "longest"),
    [
        ("subjects: 1/minute;1/hour", 3600),
        ("subjects: 1/minute;2/hour", 60),
        ("subjects: 1/minute\n  tenants: 1/hour", 3600),
        ("subjects: 2/hour\n  tenants: 1/minute", 3600),
    ],
)
def test_retry_after_outlasts_every_window_that_is_full(make, limits, longest):
    site = make(limits)
    allowed, limited = (site("GET /users/1", "admin", tenant="acme") for _ in range(2))
    assert (allowed.status, limited.status) == (200, 429)
    assert longest / 2 < int(limited.headers["retry-after"]) <= longest


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["flask-marks"])
def test_a_client_that_obeys_retry_after_is_let_in(make):
    site = make("subjects: 1/second;1 per 2 seconds")
    site("GET /users/1", "admin")
    time.sleep(0.6)
    time.sleep(int(eventually(lambda: site("GET /users/1", "admin").headers.get("retry-after"))))
    assert site("GET /users/1", "admin").status == 200


@both
def test_the_most_generous_entry_of_the_admitted_roles_applies(make):
    roles = "{app:observer: 2/hour;9/second, app:creator: {read: 3/hour}, admin: unlimited, office: 5/hour}"
    site = make(f"subjects: 1/hour\n  roles: {roles}")
    for number, (line, held, peer, expected) in enumerate(
        [
            ("GET /users/1", "observer", "10.0.0.1", 1),
            ("GET /users/1", "app:observer", "10.0.0.1", 2),
            ("GET /users/1", "app:observer heir", "10.0.0.1", 3),
            ("PUT /users/1", "app:creator", "10.0.0.1", 1),
            ("GET /users/1", "app:creator admin", "10.0.0.1", 8),
            ("GET /users/1", "app:creator admin@elsewhere", "10.0.0.1", 3),
            ("GET /users/1", "app:creator office", "10.0.0.1", 5),
            ("GET /users/1", "app:creator office", "192.0.2.1", 3),
        ]
    ):
        assert admitted(site, line, held, user=f"user{number}", peer=peer) == expected, held


@both
def test_generosity_is_a_rate_not_an_amount(make):
    site = make("roles: {observer: 3/hour, admin: 5/day}")
    assert [admitted(site, "GET /users/1", held, user=held) for held in ("admin", "admin observer")] == [5, 3]


@both
def test_a_roles_limit_holds_in_a_policy_with_tenants(kind):
    endpoints = [Endpoint("GET /users/1", {"target": "app", "tenant": "own"})]
    site = Site(kind, ROLES + "  roles: {observer: 2/hour}\ntenants: {acme: {}}", endpoints)
    assert [admitted(site, "GET /users/1", held, tenant="acme") for held in ("admin", "observer")] == [8, 2]


@both
def test_an_ipv6_client_counts_by_the_whole_of_its_64(make):
    site = make("anonymous: 1/hour")
    peers = "2001:db8::", "2001:db8::ffff:ffff:ffff:ffff", "2001:db8:0:1::"
    assert [site("GET /open", peer=peer).status for peer in peers] == [200, 429, 200]


@both
def test_each_action_can_have_its_own_count(make):
    site = make("subjects: {read: 2/hour, update: 2/hour}")
    assert [admitted(site, f"{method} /users/1", "admin") for method in ("GET", "PUT")] == [2, 2]


@both
def test_subjects_count_by_tenant_and_id_and_tenants_together(make):
    site = make("subjects: 2/hour\n  tenants: 3/hour")
    callers = [("a", "b/c"), ("a/b", "c"), ("a", "d"), (None, "b/c"), ("None", "b/c")]
    assert [admitted(site, "GET /users/1", "admin", tenant=tenant, user=user) for tenant, user in callers] == [
        2,
        2,
        1,
        2,
        2,
    ]


@both
def test_anonymous_counts_by_address_which_no_header_or_port_changes(make):
    site = make("anonymous: 1/hour", trusted_proxies=["192.0.2.1"])

    def status(peer, forwarded=None, roles=None):
        return site("GET /open", roles, peer=peer, headers={"X-Forwarded-For": forwarded} if forwarded else {}).status

    assert [status("192.0.2.1", each) for each in ("10.0.0.1:1", "10.9.9.9, 10.0.0.1", "10.0.0.1:2")] == [200, 429, 429]
    assert [status("::ffff:10.0.0.1"), status("10.0.0.2"), status("10.0.0.2", "10.0.0.3")] == [429, 200, 429]
    assert [status(peer) for peer in ("2001:db8::1", "2001:db8::2", "2001:db8:0:1::1")] == [200, 429, 200]
    assert status("10.0.0.1", roles="") == 200


@both
def test_behind_an_undeclared_proxy_the_peer_is_counted(make):
    site = make("anonymous: 1/hour")
    assert [site("GET /open", headers={"X-Forwarded-For": f"10.0.0.{n}"}).status for n in (1, 2)] == [200, 429]


@both
def test_failures_stop_passwords_being_checked_but_not_valid_tokens(make):
    checked = []

    def identity(request):
        checked.append(request.headers["authorization"])
        if request.headers["authorization"].endswith("wrong"):
            raise AuthenticationError
        return who(request)

    site = make("failures: 2/hour", identity=identity)
    sent = ["Basic right", "Bearer wrong", "Basic wrong", "basic right", "Bearer wrong", "Bearer right"]
    assert [site("GET /users/1", "admin", headers={"Authorization": each}).status for each in sent] == [
        200,
        401,
        401,
        429,
        429,
        200,
    ]
    assert "basic right" not in checked
    assert site("GET /users/1", "admin", headers={"Authorization": "Basic right"}, peer="10.0.0.1").status == 200


@both
@pytest.mark.parametrize("scheme", ["Basic", "BASIC"])
def test_no_spelling_of_the_scheme_buys_another_guess(make, scheme):
    def identity(request):
        if request.headers["authorization"].endswith("wrong"):
            raise AuthenticationError
        return who(request)

    site, sent = make("failures: 1/hour", identity=identity), [f"{scheme} {each}" for each in ("right", "wrong")]
    statuses = [site("GET /users/1", "admin", headers={"Authorization": each}).status for each in [*sent, sent[0]]]
    assert statuses == [200, 401, 429]


@pytest.mark.parametrize("kind", ["flask-marks"])
def test_threads_admit_exactly_the_limit(make):
    site = make("subjects: 50/hour")
    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(lambda _: site.client("GET /users/1", "admin").status, range(200)))
    assert (statuses.count(200), statuses.count(429)) == (50, 150)


@both
@pytest.mark.parametrize(("choice", "statuses"), [("local", [200, 429]), ("allow", [200, 200]), ("refuse", [503, 503])])
@pytest.mark.parametrize("form", ["redis://{}", "redis+cluster://{}", "redis+sentinel://{}/limits"])
def test_with_redis_down_on_limit_error_decides(kind, choice, statuses, form, caplog):
    url = form.format(f":hunter2@127.0.0.1:{free_port()}")
    site = Site(kind, f"{ROLES}  subjects: 1/hour", ENDPOINTS, limit_storage=url, on_limit_error=choice)
    assert [site("GET /users/1", "admin").status for _ in statuses] == statuses
    assert (caplog.text.count("storage failed"), "hunter2" in caplog.text) == (1, False)


@contextlib.contextmanager
def frozen(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


@both
def test_one_slow_call_opens_the_breaker_and_counting_resumes(kind, redis, monkeypatch):
    site = Site(kind, f"{ROLES}  subjects: 999/hour", ENDPOINTS, limit_storage=redis.url, on_limit_error="refuse")
    storage, calls = internals.redis_windows(site.guard), []
    monkeypatch.setattr(storage, "add", lambda key, *rest, add=storage.add: calls.append(key) or add(key, *rest))
    with frozen(redis):
        assert {site("GET /users/1", "admin").status for _ in range(20)} == {503}
    assert len([key for key in calls if not key.startswith("probe")]) == 1
    eventually(lambda: site("GET /users/1", "admin").status == 200)


def test_the_probe_needs_no_request(redis):
    site = Site(
        "flask-marks", f"{ROLES}  subjects: 999/hour", ENDPOINTS, limit_storage=redis.url, on_limit_error="refuse"
    )
    with frozen(redis):
        assert site("GET /users/1", "admin").status == 503
    eventually(lambda: not internals.shared_counters(site.guard).is_down)
    assert site("GET /users/1", "admin").status == 200


def burst(monkeypatch, redis, size, delay):
    """The statuses of requests that arrive together, when each count first calls `delay`."""
    site = Site(
        "starlette-marks", f"{ROLES}  anonymous: 9999/hour", ENDPOINTS, limit_storage=redis.url, on_limit_error="refuse"
    )
    storage = internals.redis_windows(site.guard)
    monkeypatch.setattr(storage, "add", lambda *given, add=storage.add: (delay(), add(*given))[1])

    async def main():
        requests = (site.client.send_async("GET", "/open", "", [], b"", "127.0.0.1", "") for _ in range(size))
        return [answer.status for answer in await asyncio.gather(*requests)]

    return asyncio.run(main())


def test_time_in_the_queue_does_not_open_the_breaker(redis, monkeypatch):
    assert set(burst(monkeypatch, redis, 500, lambda: time.sleep(0.05))) == {200}


@pytest.mark.parametrize("query", ["", "?max_connections=3"])
def test_a_burst_of_threads_waits_for_connections_and_is_counted_exactly(redis, query, caplog, monkeypatch):
    from redis import Redis

    monkeypatch.setattr(counters, "TIMEOUT", 2)  # for Redis, which is paused below and may have to wait for a core
    site = Site("flask-marks", f"{ROLES}  subjects: 5/hour", ENDPOINTS, limit_storage=redis.url + query)
    with Redis.from_url(redis.url) as client, ThreadPoolExecutor(150) as pool:
        client.flushall()
        start = threading.Barrier(150, action=lambda: client.client_pause(200, all=False), timeout=20)
        answers = pool.map(lambda _: (start.wait(), site.client("GET /users/1", "admin"))[1], range(150))
        statuses = [answer.status for answer in answers]
    assert (statuses.count(200), statuses.count(429), "storage failed" in caplog.text) == (5, 145, False)


@both
def test_a_call_that_this_process_holds_up_does_not_switch_off_the_limit(kind, redis, monkeypatch):
    site = Site(kind, f"{ROLES}  subjects: 2/hour", ENDPOINTS, limit_storage=redis.url, on_limit_error="allow")
    storage, delays = internals.redis_windows(site.guard), [0, 0, 1.2 * counters.TIMEOUT]
    monkeypatch.setattr(storage, "add", lambda *given, add=storage.add: time.sleep(delays.pop()) or add(*given))
    assert admitted(site, "GET /users/1", "admin", user=f"held up in {kind}") == 2


def test_a_pause_of_the_event_loop_does_not_open_the_breaker(redis, monkeypatch):
    monkeypatch.setattr(counters, "PATIENCE", 3)
    options = {"limit_storage": redis.url, "on_limit_error": "refuse"}
    site, release = Site("starlette-marks", f"{ROLES}  anonymous: 9999/hour", ENDPOINTS, **options), threading.Event()
    storage = internals.redis_windows(site.guard)
    monkeypatch.setattr(storage, "add", lambda *given, add=storage.add: release.wait(20) and add(*given))

    async def main():
        waiting = asyncio.create_task(site.client.send_async("GET", "/open", "", [], b"", "127.0.0.1", ""))
        await asyncio.sleep(0.01)
        time.sleep((counters.PATIENCE + 0.2) * counters.TIMEOUT)
        await asyncio.sleep(0.01)
        release.set()
        return await waiting

    assert asyncio.run(main()).status == 200


@both
def test_nobody_gets_a_fresh_allowance_when_redis_fails(kind, redis, caplog):
    one, other = (Site(kind, f"{ROLES}  subjects: 5/hour", ENDPOINTS, limit_storage=redis.url) for _ in range(2))
    assert [site("GET /users/1", "admin", user=kind).status for site in (other, other, one)] == [200] * 3
    with frozen(redis):
        assert admitted(one, "GET /users/1", "admin", user=kind) == 2
    assert "storage failed" in caplog.text


def test_answers_that_come_after_redis_has_failed_admit_no_more_than_the_limit(redis, monkeypatch):
    site = Site("flask-marks", f"{ROLES}  subjects: 2/hour", ENDPOINTS, limit_storage=redis.url)
    storage, answers, release = internals.redis_windows(site.guard), [], threading.Event()

    def late(*given, add=storage.add):
        if len(answers) == 2:
            raise ConnectionError
        answers.append(answer := add(*given))
        release.wait(20)
        return answer

    monkeypatch.setattr(storage, "add", late)
    with ThreadPoolExecutor(2) as pool:
        early = [pool.submit(site.client, "GET /users/1", "admin", user="late") for _ in range(2)]
        eventually(lambda: len(answers) == 2)
        meanwhile = admitted(site, "GET /users/1", "admin", user="late")
        release.set()
    assert (meanwhile, [each.result().status for each in early]) == (2, [429, 429])


def test_the_count_that_is_kept_here_ends_with_the_window_in_redis(monkeypatch):
    local, counts = LocalCounters(), []
    for now, in_redis, left in (0, 7, 10), (9, 8, 1.5), (10.2, 1, 60):
        monkeypatch.setattr(counters, "time", SimpleNamespace(monotonic=lambda now=now: now))
        counts.append(local.add(("subject", "ana"), left, at_least=in_redis)[0])
    assert counts == [7, 8, 1]


def test_retry_after_is_never_rounded_down_in_redis(redis):
    from redis import Redis

    site = Site("flask-marks", f"{ROLES}  subjects: 1/hour", ENDPOINTS, limit_storage=redis.url)
    with Redis.from_url(redis.url) as client:
        client.flushall()
        site("GET /users/1", "admin")
        (key,) = client.keys("*subject*")
        client.pexpire(key, 30_499)
        wait = site("GET /users/1", "admin").headers["retry-after"]
        assert client.pttl(key) / 1000 <= int(wait) <= 31


def test_giving_back_after_a_window_has_ended_buys_nothing_in_the_next(redis):
    for storage in LocalCounters(), counters.SharedCounters(redis.url):
        assert [storage.add(("failures", "late"), 60, amount)[0] for amount in (-1, 1, 1, -1, 0)] == [0, 1, 2, 1, 1]


def test_a_full_queue_turns_away_only_the_excess(redis, monkeypatch, caplog):
    monkeypatch.setattr(counters, "QUEUE", 5)
    monkeypatch.setattr(counters, "TIMEOUT", 30)
    statuses = burst(monkeypatch, redis, 6, lambda: eventually(lambda: "is full" in caplog.text))
    assert (statuses, "storage failed" in caplog.text) == ([200] * 5 + [503], False)


def test_a_right_password_opens_no_window_of_failures_in_redis(redis):
    from redis import Redis

    for amount, identity in (0, who), (1, wrong_password):
        with Redis.from_url(redis.url) as client:
            client.flushall()
            site = Site(
                "flask-marks", ROLES + "  failures: 9/hour", ENDPOINTS, limit_storage=redis.url, identity=identity
            )
            site("GET /users/1", "admin", headers={"Authorization": "Basic x"})
            assert len(client.keys("*failures*")) == amount


def wrong_password(request):
    raise AuthenticationError


def test_answered_requests_leave_the_queue(redis, monkeypatch):
    monkeypatch.setattr(counters, "QUEUE", 5)
    monkeypatch.setattr(counters, "TIMEOUT", 30)
    options = {"limit_storage": redis.url, "on_limit_error": "allow"}
    site = Site("starlette-marks", f"{ROLES}  subjects: 7/hour", ENDPOINTS, **options)
    assert admitted(site, "GET /users/1", "admin", user="patient") == 7


def test_calls_that_hang_outside_a_socket_open_the_breaker(redis, monkeypatch, caplog):
    monkeypatch.setattr(counters, "TIMEOUT", 0.05)
    release = threading.Event()
    statuses = burst(monkeypatch, redis, 20, lambda: release.wait(20))
    release.set()
    assert (set(statuses), caplog.text.count("no answer")) == ({503}, 1)


def test_waiting_for_redis_does_not_block_the_event_loop(redis, monkeypatch):
    monkeypatch.setattr(counters, "TIMEOUT", 10)
    client = Site("starlette-marks", f"{ROLES}  anonymous: 999/hour", ENDPOINTS, limit_storage=redis.url).client

    async def main():
        with frozen(redis):
            waiting = asyncio.create_task(client.send_async("GET", "/open", "", [], b"", "127.0.0.1", ""))
            await asyncio.sleep(0.1)
            assert not waiting.done()
        return await waiting

    assert asyncio.run(main()).status == 200


@pytest.mark.slow
def test_a_flood_of_addresses_takes_bounded_memory_and_frees_no_busy_caller():
    local = LocalCounters(capacity=1000)
    tracemalloc.start()
    for number in range(30_000):
        local.add(("anonymous", f"{number:>1000}"), 3600)
        if number % 500 == 0:
            busy, _ = local.add(("anonymous", "busy"), 3600)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert (size < 600_000, busy) == (True, 60)


def test_a_flood_of_addresses_does_not_reset_a_subjects_count(monkeypatch):
    def identity(request):
        if "authorization" in request.headers:
            raise AuthenticationError
        return who(request)

    monkeypatch.setattr(limiter, "LocalCounters", lambda: LocalCounters(capacity=4))
    limits = "  subjects: 1/hour\n  anonymous: 9/hour\n  failures: 9/hour"
    site = Site("flask-marks", ROLES + limits, ENDPOINTS, identity=identity)
    assert site("GET /users/1", "admin").status == 200
    for number in range(20):
        site("GET /open", peer=f"10.0.0.{number}", headers={"Authorization": "wrong"})
    assert [site("GET /users/1", "admin", user=user).status for user in ("ana", "bo")] == [429, 200]


def test_a_window_opens_at_its_first_count_not_when_it_is_asked_about(monkeypatch):
    local, counts = LocalCounters(), []
    for now, amount in (0, 0), (50, 1), (100, 0), (111, 0):
        monkeypatch.setattr(counters, "time", SimpleNamespace(monotonic=lambda now=now: now))
        counts.append(local.add(("failures", "10.0.0.1"), 60, amount)[0])
    assert counts == [0, 1, 1, 0]


@pytest.mark.parametrize(
    "options",
    [
        {"limit_storage": "reddis://:hunter2@host"},
        {"limit_storage": "redis://:hunter2@host:port"},
        {"limit_storage": "redis+cluster://:hunter2@127.0.0.1"},
        {"limit_storage": "redis+cluster://:hunter2@127.0.0.1:99999"},
        {"limit_storage": "valkey+cluster://:hunter2@127.0.0.1:1?ssl=true"},
        {"limit_storage": "redis+sentinel://:hunter2@127.0.0.1:1"},
        {"limit_storage": "async+redis://:hunter2@127.0.0.1:1"},
        {"on_limit_error": "ignore"},
    ],
)
def test_misuse_does_not_show_the_password(options):
    with pytest.raises(ConfigurationError) as raised:
        Guard(parse_policy("products: app"), identity=who, **options)
    assert "hunter2" not in str(raised.value)
