"""File handles, which an NFS server gives its clients. open_by_handle_at stands in for the server.

A handle means its file for as long as that exists, and never means another.
"""
import contextlib
import ctypes
import errno
import os

import pytest

from dav_support import Dav
from harness import PATIENCE, eventually, need_root, run
from mounts import LIBC, checked, move

AT_FDCWD = -100


class Handle(ctypes.Structure):
    _fields_ = [("length", ctypes.c_uint), ("kind", ctypes.c_int), ("bytes", ctypes.c_char * 128)]


def handle_of(path):
    handle = Handle(length=128)
    checked(LIBC.name_to_handle_at(AT_FDCWD, bytes(path), ctypes.byref(handle),
                                   ctypes.byref(ctypes.c_int()), 0))
    return handle


@contextlib.contextmanager
def opened(pool, handle, flags=os.O_RDONLY):
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, root := os.open(pool, os.O_RDONLY))
        checked(descriptor := LIBC.open_by_handle_at(root, ctypes.byref(handle), flags))
        stack.callback(os.close, descriptor)
        yield descriptor


def forget(pool):
    """A remount drops the unused names and inodes of this one mount."""
    assert run("mount", "--internal-only", "-o", "remount", pool).returncode == 0


def meaning(pool, handle):
    """To a kernel that has forgotten it: a file's bytes, a folder's path, or None if stale."""
    forget(pool)
    try:
        with opened(pool, handle) as descriptor:
            if os.path.isdir(descriptor):
                return os.path.relpath(os.readlink(f"/proc/self/fd/{descriptor}"), pool)
            return os.read(descriptor, 100)
    except OSError as error:
        assert error.errno == errno.ESTALE
        return None


def make_tree(pool, top):
    """Gives the handles of two folders and a file."""
    (pool / top / "inner").mkdir(parents=True)
    (pool / top / "inner/file").write_bytes(top.encode())
    return [handle_of(pool / top / path) for path in ("", "inner", "inner/file")]


def meanings(pool, handles):
    return [meaning(pool, handle) for handle in handles]


@pytest.fixture(autouse=True)
def root():
    need_root()


@pytest.fixture(params=["stop", "kill", "stop with a grace", "kill with a grace"])
def end(request, tierd):
    if "grace" in request.param:
        tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    return getattr(tierd, request.param.split()[0])


def test_a_handle_outlives_the_kernels_memory_of_it(tierd, pool, either_way):
    tierd.start()
    handles = make_tree(pool, "a")

    def is_forgotten():
        forget(pool)
        with opened(pool, handles[-1], os.O_PATH) as file:
            return not os.readlink(f"/proc/self/fd/{file}").endswith("file")

    eventually(is_forgotten, "the kernel to forget the file's name")
    with opened(pool, handles[-1], os.O_WRONLY | os.O_APPEND) as file:
        os.write(file, b"+")
    assert meanings(pool, handles) == ["a", "a/inner", b"a+"]
    assert tierd.get("a/inner/file") == b"a+"


@pytest.mark.parametrize("way", ["mount", "WebDAV"])
def test_a_handle_follows_renames_and_moves(tierd, pool, way):
    tierd.start()
    handles = make_tree(pool, "a")
    for source, target in [("a/inner/file", "a/renamed"), ("a/inner", "outer"), ("a", "outer/b")]:
        if way == "mount":
            (pool / source).rename(pool / target)
        else:
            assert Dav(tierd).move(source, target) == 201
    for tier in ("hdd", "cold", "ssd"):
        move(tierd, "outer/b/renamed", tier)
        assert meanings(pool, handles) == ["outer/b", "outer", b"a"]


def test_a_handle_outlives_the_name_that_it_was_made_from(tierd, pool):
    tierd.start()
    handles = make_tree(pool, "a")
    os.link(pool / "a/inner/file", pool / "link"), (pool / "a/inner/file").unlink()
    assert meaning(pool, handles[-1]) == b"a"


def test_a_handle_outlives_the_daemon(tierd, pool, end):
    tierd.plant("hdd", "found", b"by the scan")
    tierd.start()
    handles = [handle_of(pool), handle_of(pool / "found"), *make_tree(pool, "a")]
    for top in "bc":
        end(), tierd.start(), make_tree(pool, top), tierd.rescan()
        assert meanings(pool, handles) == [".", b"by the scan", "a", "a/inner", b"a"]


def test_the_handle_of_what_was_deleted_never_means_another(tierd, pool, end):
    tierd.start()
    stale = []
    for top in "abc":
        stale += make_tree(pool, top)
        assert meanings(pool, stale[:-3]) == [None] * (len(stale) - 3)
        assert run("rm", "-r", pool / top).returncode == 0
        assert meanings(pool, stale) == [None] * len(stale)
        end(), tierd.start()


@pytest.mark.parametrize("state", ["kept", "lost"])
def test_a_rebuild_makes_every_handle_stale(tierd, pool, end, state):
    tierd.start()
    handles = make_tree(pool, "z") + make_tree(pool, "a")
    end()
    if state == "lost":
        tierd.rebuild()
    else:
        assert tierd.fsck("--rebuild").returncode == 0
        tierd.start()
    assert meanings(pool, handles) == [None] * 6
    end(), tierd.start(), make_tree(pool, "new")
    assert meanings(pool, handles) == [None] * 6
    assert meaning(pool, handle_of(pool / "a/inner/file")) == b"a"
