"""Invariants 7 and 9 through the mount: what a write, an open and another program may cost."""
import contextlib
import mmap
import os
import re
import shutil
import sqlite3

import pytest

from dav_support import Dav
from faults import Faults
from harness import KB, SOURCE, eventually, flip_bit, noise
from mounts import check_sound, move, need_passthrough

OLD, NEW = noise(90 * KB, "old"), noise(80 * KB, "new")


def set_mtime(path, nanos):
    os.utime(path, ns=(nanos, nanos))


@pytest.fixture
def doubled(tierd, pool):
    """The file `a` has two copies, and after a write it will wait an hour for its second."""
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    tierd.start().put("a", OLD), tierd.await_safety()
    tierd.config["policy"]["copy_within"] = "1h"
    assert tierd.reload() and tierd.places("a") == ["ssd", "hdd"]
    return tierd


def write_in_place(tierd, pool):
    with open(pool / "a", "r+b") as file:
        file.write(NEW), file.truncate(), file.flush(), os.fsync(file)


def write_and_backdate(tierd, pool):
    (pool / "a").write_bytes(NEW), set_mtime(pool / "a", 10 ** 18)


def rename_over(tierd, pool):
    (pool / "next").write_bytes(NEW), (pool / "next").rename(pool / "a")


def upload_while_open(tierd, pool):
    with open(pool / "a", "rb"):
        tierd.put("a", NEW)


def move_over(tierd, pool):
    tierd.put("next", NEW)
    assert Dav(tierd).move("next", "a") == 204


def upload(tierd, pool):
    tierd.put("a", NEW)


WRITES = [write_in_place, write_and_backdate, rename_over, upload, upload_while_open, move_over]


@pytest.mark.parametrize("write", WRITES)
def test_the_previous_generation_stays_until_the_next_has_its_copies(doubled, pool, write):
    write(doubled, pool)
    (pool / "a").rename(pool / "b"), (pool / "b").chmod(0o600)
    doubled.restart()
    assert doubled.copies("b") == {"ssd": NEW, "hdd": OLD} and doubled.places("b") == ["ssd"]
    assert (doubled.root("hdd") / "b").stat().st_mode & 0o777 == 0o600
    doubled.config["policy"]["copy_within"] = "10ms"
    doubled.restart()
    eventually(lambda: doubled.copies("b") == {"ssd": NEW, "hdd": NEW})
    check_sound(doubled)


@pytest.mark.parametrize("write", WRITES)
def test_the_previous_generation_takes_over_only_once_the_next_is_lost(doubled, pool, write):
    write(doubled, pool)
    doubled.stop(), doubled.destroy("ssd")
    assert doubled.start().try_get("a").status == 503
    doubled.stop()
    result = doubled.fsck("--replace", "ssd")
    assert result.returncode == 1 and "a: its latest version is gone" in result.stdout
    assert doubled.start().get("a") == (pool / "a").read_bytes() == OLD


@pytest.mark.parametrize("write", WRITES)
def test_a_rebuild_tells_the_generations_apart(doubled, pool, write):
    write(doubled, pool)
    (pool / "a").rename(pool / "b"), doubled.stop()
    doubled.fsck("--rebuild")
    assert doubled.start().served() == {"b": NEW} and doubled.quarantined() == [OLD]


@pytest.mark.parametrize("left", [b"", b"last year's"])
def test_the_previous_generation_beats_what_is_empty_or_older_still(doubled, left):
    doubled.put("a", NEW), doubled.stop()
    doubled.plant("ssd", "a", left, mtime=1e9 if left else None)
    assert doubled.start().get("a") == OLD and doubled.quarantined() == [left]


@pytest.mark.parametrize("names", ["a", "ab"])
def test_a_copy_that_has_replaced_the_previous_generation_is_not_undone(doubled, pool, names):
    if "b" in names:
        os.link(pool / "a", pool / "b")
    (pool / "a").write_bytes(NEW), doubled.stop()
    Faults(doubled).crash("move.published", lambda: doubled.start().ask_move("a", "hdd"))
    doubled.destroy("ssd"), doubled.fsck("--replace", "ssd")
    assert doubled.start().served() == {name: NEW for name in names}


def test_an_outdated_copy_that_has_vanished_is_forgotten(doubled, pool):
    (pool / "a").write_bytes(NEW), doubled.stop()
    (doubled.root("hdd") / "a").unlink(), doubled.plant("hdd", "a/inside", b"inside")
    assert doubled.start().served() == {"a.conflict": NEW, "a/inside": b"inside"}


def test_a_replaced_copy_does_not_return_if_its_replacement_has_vanished(doubled, pool):
    doubled.put("b", NEW), doubled.move("b", "hdd"), (doubled.root("hdd") / "b").unlink()
    doubled.put("b", NEW + b"more")
    (pool / "b").rename(pool / "a"), (pool / "a").unlink()
    doubled.await_tasks(), doubled.rescan()
    assert doubled.served() == {}


def test_a_time_set_back_before_the_close_does_not_mislead_a_rebuild(doubled, pool):
    with open(pool / "a", "wb", buffering=0) as file:
        file.write(NEW), os.utime(file.fileno(), ns=(10 ** 18, 10 ** 18))  # as cp -p does
    doubled.stop(), doubled.fsck("--rebuild")
    assert doubled.start().served() == {"a": NEW}


def test_a_note_goes_with_the_copy_that_it_names(doubled, pool):
    write_and_backdate(doubled, pool)
    eventually(lambda: len(doubled.private_files("outdated")) == 1)
    (pool / "a").unlink(), doubled.restart()
    eventually(lambda: doubled.private_files("outdated") == [])


def test_a_spare_goes_only_after_its_successor_is_synced(tierd, pool):
    faults = Faults(tierd)
    tierd.plant("hdd", "a", OLD)
    tierd.start().move("a", "ssd")

    def write():
        (pool / "a").write_bytes(NEW)
        eventually(lambda: tierd.copies("a") == {"ssd": NEW})

    events = [text for _, text in faults.events(write)]
    assert events.index(str(tierd.root("ssd") / "a")) < events.index("tier.checked")


@pytest.mark.parametrize("beside_a_reader", [False, True])
def test_an_open_that_writes_nothing_costs_nothing(large_ssd, doubled, pool, beside_a_reader):
    need_passthrough(doubled)
    set_mtime(pool / "a", 10 ** 18)
    before = doubled.stat("a")
    with open(pool / "a" if beside_a_reader else os.devnull, "rb"):
        with open(pool / "a", "r+b") as file:
            assert file.read() == OLD and doubled.copies("a") == {"ssd": OLD, "hdd": OLD}
            assert beside_a_reader or doubled.places("a") == ["ssd", "hdd"]
    eventually(lambda: doubled.places("a") == ["ssd", "hdd"])
    assert doubled.stat("a")["checksum"] == before["checksum"]


def test_a_hidden_edit_beside_a_reader_is_not_taken_for_none(large_ssd, doubled, pool):
    need_passthrough(doubled)
    set_mtime(pool / "a", 10 ** 18)
    with open(pool / "a", "rb"), open(pool / "a", "r+b", buffering=0) as file:
        file.write(b"edit"), set_mtime(pool / "a", 10 ** 18)
    doubled.restart(), doubled.scrub()
    assert doubled.get("a") == b"edit" + OLD[4:] and doubled.quarantined() == []


def test_an_idle_writer_does_not_revive_the_file_that_it_replaced(large_ssd, doubled, pool):
    need_passthrough(doubled)
    doubled.put("next", noise(len(OLD))), set_mtime(pool / "next", 10 ** 18)
    with open(pool / "next", "rb"), open(pool / "next", "r+b"):
        (pool / "next").rename(pool / "a")
    doubled.restart()
    assert doubled.places("a") == ["ssd"] and doubled.get("a") == noise(len(OLD))


def test_a_replaced_file_that_is_still_written_is_no_previous_generation(tierd, pool):
    tierd.config["policy"].update(copies=2, copy_within="1h")
    tierd.plant("hdd", "a", OLD), tierd.start()
    with open(pool / "a", "r+b", buffering=0) as file:
        move(tierd, "a", "ssd"), tierd.put("a", NEW), file.write(b"late")
    (pool / "a").unlink(), tierd.await_tasks(), tierd.rescan()
    assert tierd.served() == {}


def test_the_present_bytes_can_be_rescued_by_hand_over_an_outdated_copy(doubled, pool):
    (pool / "a").write_bytes(NEW), doubled.stop()
    shutil.copy2(doubled.root("ssd") / "a", doubled.root("hdd") / "a")
    doubled.destroy("ssd"), doubled.fsck("--replace", "ssd")
    assert doubled.start().served() == {"a": NEW}


def test_a_write_does_not_make_rot_permanent(doubled, pool, either_way):
    flip_bit(doubled.root("ssd") / "a")
    with open(pool / "a", "ab") as file:
        file.write(b"tag")
    assert (pool / "a").read_bytes() == OLD + b"tag" and len(doubled.quarantined()) == 1


def test_a_scrub_does_not_take_an_edit_for_rot(tierd, pool):
    data = noise(1000 * KB)
    tierd.config["server"]["scrub_bandwidth"] = "300kB/s"
    tierd.start().put("a", data)
    mtime = (pool / "a").stat().st_mtime_ns
    tierd.post("scrub")
    eventually(lambda: tierd.status()["scrub"]["bytes"])
    with open(pool / "a", "r+b") as file:
        file.seek(-4, os.SEEK_END), file.write(b"edit")
    set_mtime(pool / "a", mtime)
    eventually(lambda: tierd.status()["scrub"]["passes"])
    assert tierd.get("a") == data[:-4] + b"edit"


@pytest.mark.parametrize("when", ["before the open", "while it is open"])
def test_an_append_follows_what_another_program_has_added(tierd, pool, either_way, when):
    def add():
        with open(tierd.root("ssd") / "log", "ab") as file:
            file.write(b"theirs ")

    tierd.start().put("log", b"first ")
    assert (pool / "log").read_bytes() == b"first "
    if when == "before the open":
        add()
    descriptor = os.open(pool / "log", os.O_WRONLY | os.O_APPEND)
    if when == "while it is open":
        add()
    os.write(descriptor, b"ours"), os.close(descriptor)
    assert tierd.copies("log") == {"ssd": b"first theirs ours"}
    eventually(lambda: (pool / "log").read_bytes() == b"first theirs ours")


def test_other_writes_to_a_file_that_is_open_to_append_keep_their_offsets(tierd, pool, either_way):
    no_append, data = 0x20, noise(8 << 20)
    tierd.start().put("a", bytes(4096))
    with open(pool / "a", "ab") as file, contextlib.suppress(NotImplementedError):  # before 6.9
        os.pwritev(file.fileno(), [bytes(2)], 0, no_append)
    descriptor = os.open(pool / "a", os.O_WRONLY | os.O_APPEND | os.O_DIRECT)
    aligned = mmap.mmap(-1, len(data))
    aligned.write(data), os.write(descriptor, aligned), os.close(descriptor)
    assert (pool / "a").read_bytes() == bytes(4096) + data


def test_an_edit_that_lives_on_under_another_name_is_not_set_aside(tierd, pool):
    tierd.start().put("a", OLD), os.link(pool / "a", pool / "b")
    tierd.plant("ssd", "a", OLD + b"more"), (pool / "b").unlink()
    assert tierd.get("a") == OLD + b"more" and tierd.quarantined() == []


@pytest.mark.parametrize("known", [True, False], ids=["edited", "added"])
@pytest.mark.parametrize("call", ["overwrite", "rename over", "upload"])
def test_a_client_does_not_overwrite_what_it_could_not_see(tierd, pool, call, known):
    tierd.start().put("a" if known else "other", OLD)
    tierd.plant("ssd", "a", b"put there by hand")
    {"overwrite": lambda *_: (pool / "a").write_bytes(NEW), "rename over": rename_over,
     "upload": upload}[call](tierd, pool)
    assert (pool / "a").read_bytes() == NEW and tierd.quarantined() == [b"put there by hand"]


def test_the_catalog_knows_which_copies_are_durable(tierd, pool):
    def durable():
        tierd.stop()
        catalog = sqlite3.connect(tierd.folder / "state/catalog.db")
        rows = catalog.execute("SELECT flags & 64 > 0 FROM inodes WHERE id UNION ALL "
                               "SELECT durable FROM copies").fetchall()
        catalog.close(), tierd.start()
        return [flag for flag, in rows]

    tierd.start(), (pool / "a").write_bytes(OLD)
    assert durable() == [0]
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    tierd.restart(), tierd.await_safety()
    assert durable() == [1, 1]


def test_one_function_destroys_bytes():
    """A node does what its controller's destroy() asks, and the saved catalog is no user's file."""
    destroys = re.compile(r"ops->remove\(|disk->unlink\(|NAME_REPLACE|publish\([\w>-]+, (?!false)"
                          r"(true|replace)")
    assert {file.name for folder in ["daemon", "frontend"]
            for file in (SOURCE / folder).rglob("*.c") if destroys.search(file.read_text())
            } == {"destroy.c", "node_table.c", "saved_catalog.c"}


def test_a_rebuild_takes_no_old_checksum_for_an_edit_that_kept_size_and_time(tierd, pool):
    tierd.start().put("a", OLD)
    tierd.restart()  # which saves the catalog
    mtime = (pool / "a").stat().st_mtime_ns
    with open(pool / "a", "r+b") as file:
        file.write(b"tag")
    set_mtime(pool / "a", mtime)
    tierd.kill(), tierd.rebuild()
    assert (pool / "a").read_bytes() == tierd.get("a") == b"tag" + OLD[3:]
    check_sound(tierd)
