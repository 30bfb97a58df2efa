"""Which times and link counts each call changes, and its limits: as in a plain directory."""
import errno
import os
import stat
import time

import pytest

from harness import TIERS, need_root
from mounts import EXCHANGE, fallocate, move, rename

TICK = 0.03  # files' times follow a coarse clock
MAKERS = {
    "folder": os.mkdir,
    "symlink": lambda path: path.symlink_to("nowhere"),
    "fifo": os.mkfifo,
    "socket": lambda path: os.mknod(path, stat.S_IFSOCK | 0o644),
    "device": lambda path: os.mknod(path, stat.S_IFBLK | 0o644, os.makedev(240, 9)),
}
WATCHED = ["one", "two", "one/it", "two/twin", "two/other"]


def opened(flags, action=lambda descriptor: None):
    def call(root, _):
        descriptor = os.open(root / "one/it", flags)
        try:
            return action(descriptor)
        finally:
            os.close(descriptor)
    return call


def set_times(seconds):
    def call(root, _):
        os.utime(root / "one/it", ns=(seconds * 10 ** 9 + 1, seconds * 10 ** 9 + 2),
                 follow_symlinks=False)
        status = os.lstat(root / "one/it")
        return status.st_atime_ns, status.st_mtime_ns
    return call


ON_ANY = {
    "make": lambda root, make: make(root / "one/new"),
    "make again": lambda root, make: make(root / "one/it"),
    "make the longest name": lambda root, make: make(root / "one" / ("n" * 255)),
    "make a longer one": lambda root, make: make(root / "one" / ("n" * 256)),
    "chmod": lambda root, _: os.chmod(root / "one/it", 0o711),
    "chown": lambda root, _: os.lchown(root / "one/it", 4001, 4002),
    "chown to its owner": lambda root, _: os.lchown(root / "one/it", 0, -1),
    "touch": lambda root, _: os.utime(root / "one/it", follow_symlinks=False),
    "set times": set_times(1_000_000_000),
    "set times past 2106": set_times(2 ** 32),
    "set times before 1970": set_times(-1000),
    "link": lambda root, _: os.link(root / "one/it", root / "two/new", follow_symlinks=False),
    "unlink": lambda root, _: os.unlink(root / "one/it"),
    "rmdir": lambda root, _: os.rmdir(root / "one/it"),
    "rename": lambda root, _: os.rename(root / "one/it", root / "two/new"),
    "rename over another": lambda root, _: os.rename(root / "one/it", root / "two/other"),
    "be renamed over": lambda root, _: os.rename(root / "two/other", root / "one/it"),
    "rename to its twin": lambda root, _: os.rename(root / "one/it", root / "two/twin"),
    "rename to a long name": lambda root, _: os.rename(root / "one/it", root / ("n" * 256)),
    "exchange": lambda root, _: rename(root / "one/it", root / "two/other", EXCHANGE),
    "setxattr": lambda root, _: os.setxattr(root / "one/it", "user.a", b"1"),
}
ON_FILES = {
    "open": opened(os.O_RDWR | os.O_CREAT),
    "read": opened(os.O_RDONLY, lambda descriptor: os.read(descriptor, 9)),
    "open and truncate": opened(os.O_WRONLY | os.O_TRUNC),
    "write": opened(os.O_WRONLY, lambda descriptor: os.write(descriptor, b"more")),
    "write nothing": opened(os.O_WRONLY, lambda descriptor: os.write(descriptor, b"")),
    "write far": opened(os.O_WRONLY, lambda descriptor: os.pwrite(descriptor, b"a", 5 << 30)),
    "ftruncate": opened(os.O_WRONLY, lambda descriptor: os.ftruncate(descriptor, 1)),
    "allocate": opened(os.O_WRONLY, lambda descriptor: fallocate(descriptor, 0, 0, 9999)),
    "truncate": lambda root, _: os.truncate(root / "one/it", 1234567),
    "truncate far": lambda root, _: os.truncate(root / "one/it", 10 ** 15 - 1),
}


def look(path):
    try:
        return os.lstat(path)
    except FileNotFoundError:
        return None


def difference(before, after):
    if not before or not after:
        return bool(before), bool(after)
    return {"same inode": before.st_ino == after.st_ino, "links": after.st_nlink,
            "size": None if stat.S_ISDIR(after.st_mode) else after.st_size,
            **{name: getattr(after, f"st_{name}_ns") > getattr(before, f"st_{name}_ns")
               for name in ["mtime", "ctime"] if before.st_ino == after.st_ino}}


def effects(top, make, calls, settle):
    """Each call gets a tree of its own, in which `it` has a second name unless it is a folder."""
    roots, found = {name: top / name for name in calls}, {}
    for root in roots.values():
        (root / "one").mkdir(parents=True), (root / "two").mkdir()
        make(root / "one/it"), make(root / "two/other")
        if make != os.mkdir:
            os.link(root / "one/it", root / "two/twin", follow_symlinks=False)
        settle(root / "one/it")
    before = {name: [look(root / path) for path in WATCHED] for name, root in roots.items()}
    time.sleep(TICK)
    for name, root in roots.items():
        try:
            result = calls[name](root, make)
        except OSError as error:
            result = errno.errorcode[error.errno]
        found[name, "result"] = result
        for path, old in zip(WATCHED, before[name]):
            found[name, path] = difference(old, look(root / path))
    return found


def compare(tierd, pool, make, calls, tier="ssd"):
    def settle(path):
        if tier != "ssd":
            move(tierd, str(path.relative_to(pool)), tier)

    need_root()
    tierd.start()
    assert (effects(pool, make, calls, settle)
            == effects(tierd.folder / "plain", make, calls, lambda path: None))


@pytest.mark.parametrize("tier", TIERS)
def test_calls_on_a_file(request, tierd, pool, either_way, tier):
    if tier == "cold":
        request.getfixturevalue("bucket")
    compare(tierd, pool, lambda path: path.write_bytes(b"bytes"), {**ON_ANY, **ON_FILES}, tier)


@pytest.mark.parametrize("kind", MAKERS)
def test_calls_on_anything_else(tierd, pool, kind):
    compare(tierd, pool, MAKERS[kind], ON_ANY)
