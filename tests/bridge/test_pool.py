"""Idle sessions are lent again, and only a few are kept."""

import io

from matbridge.bridge import pool


def lent(key):
    with pool.borrowed(key, io.StringIO) as session:
        return session


def test_the_least_recently_used_are_closed():
    often = lent("often")
    others = []
    for key in range(20):
        others.append(lent(key))
        assert lent("often") is often
    assert not often.closed and not others[-1].closed
    assert sum(not session.closed for session in others) < 10
    pool.close_idle()
    assert all(session.closed for session in (often, *others))


def test_one_that_is_in_use_is_not_lent_twice():
    with pool.borrowed("key", io.StringIO) as first:
        assert lent("key") is not first
    pool.close_idle()
