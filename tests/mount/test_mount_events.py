"""inotify on the mount hears of what arrives and leaves by HTTP and WebDAV."""
import contextlib
import multiprocessing
import os
import select
import signal
import struct

import pytest

from dav_support import Dav
from harness import PATIENCE, eventually
from mounts import LIBC, check_sound, checked, helpers_of

KINDS = {0x8: "written", 0x40: "from", 0x80: "to", 0x100: "made", 0x200: "removed"}
IS_FOLDER = 0x40000000


@contextlib.contextmanager
def watching(*folders):
    """Gives a function that waits for so many events, and gives each as "kind name"."""
    watcher = LIBC.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
    for folder in folders:
        checked(LIBC.inotify_add_watch(watcher, bytes(folder), sum(KINDS)))

    def hear(count):
        heard = []
        while select.select([watcher], [], [], PATIENCE if len(heard) < count else 0)[0]:
            data = os.read(watcher, 65536)
            while data:
                _, mask, _, length = struct.unpack_from("iIII", data)
                name = os.fsdecode(data[16:16 + length].rstrip(b"\0"))
                heard.append(f"{KINDS[mask & ~IS_FOLDER]} {name}{'/' * bool(mask & IS_FOLDER)}")
                data = data[16 + length:]
        return heard

    try:
        yield hear
    finally:
        os.close(watcher)


def test_each_change_is_heard_once_and_changes_nothing_more(tierd, pool):
    tierd.start()
    dav = Dav(tierd)
    (pool / "a/deep").mkdir(parents=True), (pool / "b").mkdir()
    with watching(pool / "a/deep", pool / "b") as hear:
        tierd.put("a/deep/photo", b"1")
        assert hear(2) == ["made photo", "written photo"]
        tierd.put("a/deep/photo", b"22")
        assert hear(2) == ["made photo", "written photo"]
        assert (pool / "a/deep/photo").read_bytes() == b"22"
        assert dav.move("a/deep/photo", "b/moved") == 201
        assert hear(2) == ["from photo", "to moved"]
        tierd.put("b/album/c", b"333")
        assert hear(1) == ["made album/"]
        assert (pool / "b/album/c").read_bytes() == b"333"
        assert dav.move("b/album", "b/renamed") == 201
        assert hear(2) == ["from album/", "to renamed/"]
        assert (pool / "b/renamed/c").read_bytes() == b"333"
        assert (pool / "b/moved").read_bytes() == b"22"
        assert tierd.delete("b/moved") == 204
        assert hear(1) == ["removed moved"]
        assert dav("DELETE", "b/renamed").status == 204
        assert hear(1) == ["removed renamed/"]
    assert (os.listdir(pool / "a/deep"), os.listdir(pool / "b")) == ([], [])
    check_sound(tierd)


def test_a_program_that_polls_sees_no_ghost_and_hides_no_event(tierd, pool):
    tierd.start()
    processes = multiprocessing.get_context("fork")
    done = processes.Event()

    def poll():
        while not done.is_set():
            with contextlib.suppress(FileNotFoundError):
                status = os.stat(pool / "file")
                assert (status.st_size, status.st_mode & 0o111) == (5, 0)

    poller = processes.Process(target=poll)
    poller.start()
    try:
        with watching(pool) as hear:
            for _ in range(50):
                tierd.put("file", b"bytes"), tierd.delete("file")
                assert hear(3) == ["made file", "written file", "removed file"]
    finally:
        done.set(), poller.join()
    assert poller.exitcode == 0


def test_watches_outlast_a_restart(tierd, pool):
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    tierd.start()
    (pool / "photos").mkdir()
    with watching(pool / "photos") as hear:
        for name in "ab":
            tierd.kill(), tierd.start().put(f"photos/{name}", b"")
            assert hear(2) == [f"made {name}", f"written {name}"]


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_herald_that_outlives_its_daemon_removes_nothing(tierd, pool, end):
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    tierd.start()
    with watching(pool) as hear:
        tierd.put("file", b"old")
        herald, = (pid for pid, name in helpers_of(tierd).items() if name == "tierd-herald")
        os.kill(herald, signal.SIGSTOP)
        assert tierd.delete("file") == 204
        getattr(tierd, end)(), tierd.start()
        (pool / "file").write_bytes(b"new")
        with contextlib.suppress(ProcessLookupError):
            os.kill(herald, signal.SIGCONT)
        eventually(lambda: herald not in helpers_of(tierd), "the herald to end")
        assert "removed file" not in hear(4)
    assert tierd.get("file") == (pool / "file").read_bytes() == b"new"
