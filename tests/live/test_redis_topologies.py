"""Counts in a real cluster, and behind a real sentinel."""

import contextlib
import signal

import pytest
from redis import Redis

from rbac_middleware import ConfigurationError

from ..support import internals
from ..support.apps import Endpoint, Site
from ..support.servers import Server, eventually, free_port, program

ROLES = "products: wiki\nrate_limits: {subjects: 2/hour}"
PASSWORD = "hunter2"


@contextlib.contextmanager
def node(folder, settings="", *arguments):
    port = free_port()
    common = f'bind 127.0.0.1\nport {port}\ndir "{folder}"\nrequirepass {PASSWORD}\n'
    (folder / f"{port}.conf").write_text(common + settings.replace("PORT", str(port)))
    with (
        Server([program("redis-server"), folder / f"{port}.conf", *arguments], port, signal.SIGKILL) as server,
        Redis("127.0.0.1", port, password=PASSWORD) as server.client,
    ):
        yield server


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, buses = tmp_path_factory.mktemp("cluster"), (free_port(), free_port())
    settings = 'save ""\ncluster-enabled yes\ncluster-config-file PORT.nodes\ncluster-port {}'
    with node(folder, settings.format(buses[0])) as first, node(folder, settings.format(buses[1])) as second:
        first.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 8191)
        second.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 8192, 16383)
        first.client.execute_command("CLUSTER", "MEET", "127.0.0.1", second.port, buses[1])
        eventually(lambda: all(each.client.cluster("info")["cluster_state"] == "ok" for each in (first, second)))
        yield first, second


def site_on(scheme, *servers, path="", kind="flask-marks"):
    url = f"{scheme}://:{PASSWORD}@{','.join(f'127.0.0.1:{each.port}' for each in servers)}{path}"
    return Site(kind, ROLES, [Endpoint("GET /wiki", "wiki")], limit_storage=url, on_limit_error="refuse")


def status(site, user):
    return site("GET /wiki", "admin", user=user).status


@pytest.mark.parametrize("scheme", ["redis+cluster", "valkey+cluster", "redis", "valkey"])
def test_workers_that_know_different_nodes_share_one_count(cluster, scheme):
    for each in cluster:
        each.client.flushall()
    one, other = site_on(scheme, cluster[0]), site_on(scheme, cluster[1], kind="starlette-marks")
    for number in range(12):
        assert [status(site, f"user{number}") for site in (one, other, one)] == [200, 200, 429]
    assert all(each.client.keys("*subject*") for each in cluster)


@pytest.mark.parametrize("path", ["/1", "?db=1"])
def test_a_clusters_node_with_another_database_stops_start_up(cluster, path):
    with pytest.raises(ConfigurationError, match="only database 0"):
        site_on("redis", cluster[0], path=path)
    assert status(site_on("redis", cluster[0], path="/0"), f"zero{path}") == 200


@pytest.mark.parametrize("frozen", [0, 1])
def test_the_probe_asks_the_node_that_failed(cluster, frozen, caplog):
    site = site_on("redis+cluster", *cluster)
    assert {status(site, f"before{frozen}.{number}") for number in range(12)} == {200}
    cluster[frozen].process.send_signal(signal.SIGSTOP)
    try:
        assert 503 in [status(site, f"during{frozen}.{number}") for number in range(12)]
        internals.probe_redis(site.guard)
        assert "storage is back" not in caplog.text
    finally:
        cluster[frozen].process.send_signal(signal.SIGCONT)
    eventually(lambda: status(site, f"after{frozen}") == 200)


def test_a_worker_that_starts_while_the_cluster_is_silent_joins_it_later(cluster):
    cluster[0].process.send_signal(signal.SIGSTOP)
    try:
        site = site_on("redis+cluster", cluster[0])
        assert status(site, "early") == 503
    finally:
        cluster[0].process.send_signal(signal.SIGCONT)
    eventually(lambda: status(site, "early") == 200)


def test_counts_follow_the_master_that_a_sentinel_names(tmp_path):
    with contextlib.ExitStack() as stack:
        master = stack.enter_context(node(tmp_path, 'save ""\nrepl-diskless-sync-delay 0'))
        replica = stack.enter_context(
            node(tmp_path, f'save ""\nreplicaof 127.0.0.1 {master.port}\nmasterauth {PASSWORD}')
        )
        eventually(lambda: replica.client.info()["master_link_status"] == "up")
        watch = [f"monitor limits 127.0.0.1 {master.port} 1", f"auth-pass limits {PASSWORD}"]
        watch += ["down-after-milliseconds limits 1000"]
        settings = "".join(f"sentinel {line}\n" for line in watch)
        silent, sentinel = (stack.enter_context(node(tmp_path, each, "--sentinel")) for each in ("", settings))
        eventually(lambda: [each["flags"] for each in sentinel.client.sentinel_slaves("limits")] == ["slave"])

        one, other = (site_on(f"{name}+sentinel", sentinel, path="/limits") for name in ("redis", "valkey"))
        assert [status(site, "ana") for site in (one, other, one)] == [200, 200, 429]
        eventually(lambda: [replica.client.get(key) for key in replica.client.keys("*subject*")] == [b"3"])

        master.stop()
        silent.process.send_signal(signal.SIGSTOP)
        late = site_on("redis+sentinel", silent, sentinel, path="/limits")
        assert status(one, "bo") == 503
        for number, site in enumerate([one, late]):
            eventually(lambda site=site, number=number: status(site, f"user{number}") == 200)
            assert eventually(lambda site=site: {status(site, "ana")} - {503}) == {429}
