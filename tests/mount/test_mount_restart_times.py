"""A time that is being set as the daemon dies is not taken for another program's write."""
import concurrent.futures
import os

import pytest

from faults import Faults
from harness import PATIENCE
from mounts import check_sound

LONG_AGO = 1_500_000_000


def set_time_amid_a_crash(tierd, faults, path, nth=1):
    with concurrent.futures.ThreadPoolExecutor() as threads:
        calls = []
        faults.crash("alter.copy", lambda: calls.append(
            threads.submit(os.utime, path, (LONG_AGO, LONG_AGO))), nth)
        assert "took over" in tierd.start().log
        calls[0].result()
    tierd.rescan()
    assert not any(tierd.status()["findings"].values()), tierd.log
    assert path.stat().st_mtime == LONG_AGO


@pytest.fixture
def faults(tierd):
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    return Faults(tierd)


@pytest.mark.parametrize("copies, altered", [(1, 1), (2, 1), (2, 2)])
def test_the_file_keeps_its_copies(tierd, pool, faults, copies, altered):
    tierd.config["policy"].update(copies=copies, copy_within="10ms")
    tierd.start().put("file", b"bytes")
    tierd.await_safety()
    places = tierd.places("file")
    set_time_amid_a_crash(tierd, faults, pool / "file", altered)
    assert tierd.places("file") == places
    assert [(tierd.root(tier) / "file").stat().st_mtime for tier in places] == [LONG_AGO] * copies
    check_sound(tierd)


def test_its_previous_version_is_not_set_aside(tierd, pool, faults):
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    tierd.start().put("file", b"long bytes")
    tierd.await_safety()
    assert tierd.post("pause").status < 300
    (pool / "file").write_bytes(b"short")
    tierd.restart()
    set_time_amid_a_crash(tierd, faults, pool / "file")
    assert tierd.get("file") == b"short"
    check_sound(tierd)
