"""The private state that tests reach into. When it moves, only this file changes."""

from rbac_middleware import Subject
from rbac_middleware.facade import engine_of
from rbac_middleware.guard.startup import unenforced


def publish(guard, policy):
    """Put a policy in force, as a reload does."""
    guard._core.source.publish(policy)


def watchlists(guard):
    return guard._core.source.listeners


def remembered_plans(guard):
    return guard._core.source.active.plans


def remembered_standings(policy):
    return engine_of(policy)._standings


def remembered_roles(policy):
    return engine_of(policy)._memo


def end_search_for_marks_at(kind):
    unenforced._SHARED += (kind,)


def shared_counters(guard):
    return guard._core.checkpoint.limiter._shared


def redis_windows(guard):
    return shared_counters(guard)._storage


def probe_redis(guard):
    shared_counters(guard)._probe()


def request_of(access):
    return access._state.request


def check_passwords_with(passwords, function):
    passwords._matches = function


def end_back_off(bearer):
    """Let it fetch its keys again at once."""
    bearer._key_set._rest_until = 0


def writing(store):
    """A context in which this store holds the turn to write."""
    return store._stored.database.writing()


def database_engines(store):
    """The one for reports and events, and the one for entries."""
    return store._stored.database.engine, store._stored.database.for_entries


def stored_entries(store):
    return store._stored.current.entries


def flush_events(store):
    store._stored.sign_ins.flush()
    store._stored.events.flush()


def read_owners(store):
    store._stored.sign_ins._owners_due = 0
    store._stored.sign_ins.read_owners()


def note_sign_ins(store, tenant, ids, roles):
    for id in ids:
        store._stored.sign_ins.add(tenant, Subject(id, roles, tenant=tenant))


def end_period_of_events(store):
    store._stored.events._period_ends = 0


def end_worker(guard, store):
    """Stop their threads and close their connections, as if their process had ended."""
    guard._core.source._looks.clear()
    for ticker in store._stored._tickers:
        ticker._method = lambda: None
        with ticker.busy:
            pass
    store._stored.sign_ins._begin()
    store._stored.events._begin()
    for engine in database_engines(store):
        engine.dispose()
