"""Invariants 1 and 2: every I/O call fails in turn."""
import errno
import itertools

import pytest

from faults import Faults
from operations import OPERATIONS, check_clean


@pytest.mark.parametrize("number, lasting", [(errno.EIO, False), (errno.ENOSPC, False),
                                             (errno.EIO, True)],
                         ids=["EIO", "ENOSPC", "EIO from then on"])
@pytest.mark.parametrize("operation", OPERATIONS, ids=str)
def test_every_io_call_fails_in_turn(tierd, operation, number, lasting):
    tierd.config["tier ssd"]["capacity"] = "90MB"
    faults, outcomes = Faults(tierd), {}
    tierd.start()
    for nth in itertools.count(1):
        path = f"{nth}/file"
        operation.prepare(tierd, path)
        with faults.failing(nth, number, lasting):
            outcomes[path] = operation.perform(tierd, path)
        if not faults.fired:
            break
        if any(tier["state"] != "online" for tier in tierd.status()["tiers"]) or lasting:
            tierd.kill(), tierd.start()
        assert tierd.try_get(path).status in (200, 404)
    assert outcomes[path] and not all(outcomes.values()) and nth > 10
    tierd.restart()
    for path, acknowledged in outcomes.items():
        operation.check(tierd, path, acknowledged)
    check_clean(tierd)
