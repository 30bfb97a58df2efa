"""Invariants 3 and 4: writes, deletes and reads that arrive in the middle of a move."""
import concurrent.futures
import contextlib
import http.client
import os
import time

import pytest

from dav_support import Dav
from faults import Faults
from harness import MB, begin_download, eventually, noise
from operations import NEW, OLD

BEFORE_THE_LOCK = ["move.copied", "move.sealed"]
UNDER_THE_LOCK = ["move.journaled", "tier.renamed", "move.published", "move.committed",
                  "tier.checked"]


@pytest.fixture
def faults(tierd):
    return Faults(tierd)


@pytest.fixture
def moving(tierd, faults):
    """moving(step) holds a move of `file` from cold to hdd at that step."""
    tierd.plant("cold", "file", OLD, mtime=1e9), tierd.keep_no_spares()
    tierd.start()
    return lambda step: faults.paused(step, lambda: tierd.try_move("file", "hdd"))


def only_copy(tierd):
    copies = tierd.copies("file")
    return len(copies) == 1 and next(iter(copies.values()))


@pytest.mark.parametrize("step", BEFORE_THE_LOCK + UNDER_THE_LOCK)
@pytest.mark.parametrize("change", ["put", "delete"])
def test_a_clients_change_wins(tierd, faults, moving, step, change):
    with concurrent.futures.ThreadPoolExecutor() as pool, moving(step):
        assert tierd.get("file") == OLD
        waiters = faults.count("lock.waiting")
        done = pool.submit(*((tierd.put, "file", NEW) if change == "put"
                             else (tierd.delete, "file")))
        if step in BEFORE_THE_LOCK:
            done.result()  # it does not wait for the copy
        else:
            eventually(lambda: faults.count("lock.waiting") > waiters, "the writer to arrive")
            assert not done.done()
    done.result()
    if change == "put":
        assert tierd.get("file") == only_copy(tierd) == NEW
    else:
        assert tierd.try_get("file").status == 404 and tierd.copies("file") == {}
    assert tierd.temporaries() == [] and tierd.quarantined() == []


def lease_is_breaking(tierd):
    with open("/proc/locks") as locks:
        return any("BREAKING" in line and f" {tierd.process.pid} " in line for line in locks)


@pytest.mark.parametrize("step", BEFORE_THE_LOCK + UNDER_THE_LOCK)
def test_another_programs_write_wins(tierd, moving, step):
    def append():
        with open(tierd.root("cold") / "file", "r+b") as stream:
            stream.seek(0, os.SEEK_END)
            stream.write(b"more")

    with concurrent.futures.ThreadPoolExecutor() as pool, moving(step):
        written = pool.submit(append)
        eventually(lambda: lease_is_breaking(tierd), "the writer to arrive")
    written.result()
    assert tierd.get("file") == OLD + b"more"
    eventually(lambda: only_copy(tierd) == OLD + b"more")
    assert tierd.quarantined() == []


@pytest.mark.parametrize("step", BEFORE_THE_LOCK + UNDER_THE_LOCK)
def test_a_file_renamed_over_the_source_wins_even_if_it_is_older(tierd, moving, step):
    with moving(step):
        tierd.plant("cold", "next", NEW, mtime=5e8).rename(tierd.root("cold") / "file")
    assert tierd.get("file") == NEW
    eventually(lambda: only_copy(tierd) == NEW)


@pytest.mark.parametrize("step", ["move.copied", "move.published", "move.committed"])
def test_a_chmod_or_a_new_link_during_the_move_is_not_lost(tierd, moving, step):
    with moving(step):
        time.sleep(0.02)  # ctime moves in ticks
        (tierd.root("cold") / "file").chmod(0o600)
    assert (tierd.root(tierd.tier_of("file")) / "file").stat().st_mode & 0o777 == 0o600
    with moving(step):
        os.link(tierd.root("cold") / "file", tierd.folder / "link")
    assert tierd.tier_of("file") == "cold"
    assert (tierd.folder / "link").stat().st_nlink == 2


def test_a_file_that_appears_at_the_destination_is_never_overwritten(tierd, moving):
    with moving("move.journaled"):
        tierd.plant("hdd", "file", NEW)
    assert tierd.get("file") == NEW and tierd.quarantined() == [OLD]


def test_an_identical_copy_at_the_destination_is_no_error(tierd, moving):
    with moving("move.journaled") as moved:
        tierd.plant("hdd", "file", OLD)
    assert moved.result() and tierd.copies("file") == {"hdd": OLD}
    assert tierd.status()["moves"]["failed"] == 0


def test_a_paused_move_holds_up_no_other_file(tierd, moving):
    with moving("move.published"):
        tierd.put("other", NEW)
        assert tierd.ask_move("other", "cold").status == 202
        eventually(lambda: tierd.tier_of("other") == "cold")
        assert tierd.get("other") == NEW


def test_a_reader_keeps_its_version_through_a_move_a_write_and_a_delete(tierd):
    data = noise(40 * MB)
    tierd.plant("cold", "file", data)
    response, start = begin_download(tierd.start(), "file")
    tierd.move("file", "hdd"), tierd.put("file", NEW), tierd.delete("file")
    assert start + response.read() == data


def test_a_reader_gets_an_error_rather_than_a_mix(tierd):
    file = tierd.plant("cold", "file", bytes(40 * MB), mtime=1e9)
    response, _ = begin_download(tierd.start(), "file")
    with open(file, "r+b") as stream:
        stream.write(b"\1" * 40 * MB)
    with pytest.raises((http.client.IncompleteRead, ConnectionError)):
        response.read()
    assert tierd.get("file") == b"\1" * 40 * MB


@pytest.mark.parametrize("step", ["span.written", "move.copied"])
def test_a_large_copy_that_the_disk_garbles_is_caught_early_or_late(tierd, faults, step):
    """Its start is read back while its end is still being written."""
    data = noise(50 * MB)
    tierd.plant("cold", "a", data), tierd.keep_no_spares()
    tierd.start()
    with faults.paused(step, lambda: tierd.try_move("a", "hdd")) as moved:
        [stage] = tierd.temporaries()
        with open(stage, "r+b") as file:
            offset = file.seek(-1000, os.SEEK_END)
            file.write(bytes([data[offset] ^ 1]))
    assert not moved.result() and "other bytes" in tierd.log
    assert tierd.copies("a") == {"cold": data}
    tierd.move("a", "hdd")
    assert tierd.copies("a") == {"hdd": data}


def edit_under_a_lock(dav, path):
    token = dav.lock(path)
    assert dav("PUT", path, b"edited", If=f"({token})").status in (201, 204)


@pytest.mark.parametrize("guard", ["a lock", "Overwrite: F"])
def test_a_slow_copy_does_not_overwrite_a_later_edit(tierd, faults, guard):
    dav = Dav(tierd)
    tierd.plant("cold", "source", OLD), tierd.start()
    may = "T" if guard == "a lock" else "F"
    with faults.paused("write.sealed", lambda: dav.copy("source", "to", Overwrite=may)) as copy:
        edit_under_a_lock(dav, "to") if guard == "a lock" else tierd.put("to", b"edited")
    assert copy.result() == (423 if guard == "a lock" else 412) and tierd.get("to") == b"edited"


def test_a_waiting_rename_does_not_overwrite_a_later_edit(tierd, faults, moving):
    dav = Dav(tierd)
    tierd.put("to", b"first")
    with concurrent.futures.ThreadPoolExecutor() as pool, moving("move.published"):
        waiters = faults.count("lock.waiting")
        renamed = pool.submit(dav.move, "file", "to")
        eventually(lambda: faults.count("lock.waiting") > waiters, "the rename to arrive")
        edit_under_a_lock(dav, "to")
    assert renamed.result() == 423 and tierd.served() == {"file": OLD, "to": b"edited"}


def test_many_waiters_on_one_file_hold_up_no_other_write(tierd, faults, moving):
    tierd.config["tier ssd"]["capacity"] = "20MB"  # each waiter keeps its room
    assert tierd.reload()
    with concurrent.futures.ThreadPoolExecutor(40) as pool, moving("move.published"):
        waiters = faults.count("lock.waiting")
        writes = [pool.submit(tierd.put, "file", NEW) for _ in range(40)]
        eventually(lambda: faults.count("lock.waiting") >= waiters + 40, "the writers to arrive")
        assert tierd.put("other", NEW).headers["X-Tierd-Tier"] == "ssd"
        assert not any(write.done() for write in writes)
    assert all(write.result() for write in writes) and tierd.get("file") == NEW


def test_a_write_lands_where_an_order_was_about_to_send_the_file(tierd, faults):
    tierd.plant("hdd", "file", b"old")
    tierd.start()
    with contextlib.ExitStack() as order_held:
        with faults.paused("write.sealed", lambda: tierd.put("file", b"new")):
            order_held.enter_context(
                faults.paused("order.due", lambda: tierd.ask_move("file", "ssd")))
    tierd.settle()
    assert tierd.get("file") == b"new"
    eventually(lambda: tierd.copies("file") == {"ssd": b"new"})
