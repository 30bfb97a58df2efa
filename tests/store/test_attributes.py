"""What a move must keep, and what it must leave alone."""
import os
import shutil
import socket
import stat
import tempfile
from pathlib import Path

import pytest

from harness import MB, Tierd, eventually, need, need_root, noise, run, stopping
from s3_support import Bucket

NOBODY = 65534


def attributes(path):
    status = path.stat()
    return (status.st_uid, status.st_gid, oct(status.st_mode), status.st_mtime_ns,
            {name: os.getxattr(path, name) for name in os.listxattr(path)})


@pytest.mark.parametrize("through", ["a directory", "a bucket"])
def test_a_file_and_its_folders_keep_their_attributes(tierd, through):
    need_root()
    if through == "a bucket":
        tierd.use_bucket(Bucket(tierd.folder))
    file = tierd.plant("ssd", "outer/inner/file", noise(MB))
    for number, (path, mode) in enumerate([(file, 0o4750), (file.parent, 0o2770),
                                           (file.parent.parent, 0o1711)]):
        os.chown(path, 1000 + number, 2000 + number)
        os.setxattr(path, "user.binary", bytes(range(256)))
        acl = "u:4321:r,d:g:99:rx" if number else "u:4321:r"
        assert run("setfacl", "-m", acl, path).returncode == 0
        path.chmod(mode)
        os.utime(path, ns=(0, 1234567890123456789 + number))
    plain = tierd.plant("ssd", "plain", b"no ACL")
    assert run("setfacl", "-m", "d:u:1111:rwx", tierd.root("hdd")).returncode == 0
    paths = ["outer/inner/file", "outer/inner", "outer", plain.name]
    before = [attributes(tierd.root("ssd") / path) for path in paths]
    tierd.start()
    for tier in ["cold", "hdd"]:
        tierd.move("outer/inner/file", tier), tierd.move("plain", tier)
    assert [attributes(tierd.root("hdd") / path) for path in paths] == before
    assert os.listdir(tierd.root("ssd")) == [".tierd"]
    assert tierd.get("outer/inner/file") == noise(MB)


@pytest.fixture
def unprivileged():
    """A daemon run by nobody, in a folder that it can reach."""
    need_root()
    with tempfile.TemporaryDirectory() as folder, stopping(Tierd(folder)) as tierd:
        tierd.binary = shutil.copy(tierd.binary, folder)
        tierd.launch = {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        for path in [Path(folder), *tierd.roots().values()]:
            os.chown(path, NOBODY, NOBODY)
        yield tierd


def test_without_the_privilege_a_file_stays_and_explain_says_why(unprivileged):
    tierd = unprivileged
    tierd.plant("cold", "roots", b"a")
    for path in ["ours", "roots folder/ours"]:
        os.chown(tierd.plant("cold", path, b"a"), NOBODY, NOBODY)
    (tierd.root("cold") / "roots folder").chmod(0o777)
    tierd.start().move("ours", "ssd")
    for path in ["roots", "roots folder/ours"]:
        assert not tierd.try_move(path, "ssd")
        assert "cannot keep its owner 0:0" in tierd.explain(path)["summary"]
        assert tierd.copies(path) == {"cold": b"a"}
    assert sorted(os.listdir(tierd.root("ssd"))) == [".tierd", "ours"] and tierd.temporaries() == []


def test_a_file_stays_if_the_destination_cannot_hold_its_xattrs(mount, tierd):
    mount(tierd.root("ssd"), "-t", "ramfs", "ramfs")
    os.setxattr(tierd.plant("cold", "file", b"a"), "user.note", b"precious")
    assert not tierd.start().try_move("file", "ssd")
    assert "user.note" in tierd.explain("file")["reason"]


def test_a_sparse_file_stays_sparse(tierd):
    with open(tierd.root("cold") / "file", "wb") as stream:
        stream.seek(20 * MB + 1), stream.write(noise(10000)), stream.truncate(60 * MB)
    data = (tierd.root("cold") / "file").read_bytes()
    tierd.start().move("file", "ssd")  # which is smaller than the file
    assert tierd.tier("ssd")["used"] == (tierd.root("ssd") / "file").stat().st_blocks * 512 < 100000
    assert tierd.copies("file")["ssd"] == data


def test_a_file_that_is_open_for_writing_stays(tierd):
    file = tierd.plant("cold", "file", b"a")
    tierd.start()
    with open(file, "ab"):
        assert not tierd.try_move("file", "ssd")
        assert "open for writing" in tierd.explain("file")["summary"]
    tierd.move("file", "ssd")


def test_special_files_are_never_followed_served_or_removed(tierd, monkeypatch):
    need_root()
    root = tierd.root("ssd")
    tierd.plant("cold", "real/file", b"a")
    (root / "link").symlink_to(tierd.root("cold") / "real/file")
    (root / "folder link").symlink_to(tierd.root("cold") / "real")
    os.mkfifo(root / "fifo")
    os.mknod(root / "device", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    monkeypatch.chdir(root)  # a socket's path must be short
    with socket.socket(socket.AF_UNIX) as unix:
        unix.bind("socket")
    names = ["link", "folder link", "fifo", "device", "socket"]

    def look():  # reading a symlink changes its access time
        return [(*status[:7], status.st_mtime_ns, status.st_ctime_ns)
                for status in map(os.lstat, names)]

    before = look()
    assert [entry["path"] for entry in tierd.start().listing()] == ["real/file"]
    for name in names:
        assert (tierd.try_get(name).status, tierd.delete(name)) == (404, 404)
        assert tierd.try_put(name, b"x").status == 409
    tierd.rescan()
    assert look() == before


def test_a_huge_move_is_throttled_and_blocks_neither_requests_nor_small_moves(tierd):
    tierd.config["policy"]["move_bandwidth"] = "200kB/s"
    tierd.plant("cold", "huge", bytes(80 * MB)), tierd.plant("cold", "small", b"small")
    tierd.start().ask_move("huge", "hdd")
    eventually(lambda: tierd.api("/v1/moves")["moves"][0]["copied"] > 0)
    tierd.ask_move("small", "hdd")
    eventually(lambda: tierd.tier_of("small") == "hdd")
    assert tierd.get("huge") == bytes(80 * MB)
    running = tierd.api("/v1/moves")["moves"][0]
    assert running["state"] == "running"
    assert running["copied"] <= 200_000 * (tierd.status()["uptime"] + 1)
    tierd.stop()  # which does not wait for it either
    assert tierd.temporaries() == [] and list(tierd.copies("huge")) == ["cold"]


@pytest.fixture
def btrfs(mount, tierd):
    """The tier hdd is on btrfs."""
    need("mkfs.btrfs")
    with open(tierd.folder / "image", "wb") as image:
        image.truncate(200 * MB)
    assert run("mkfs.btrfs", "-q", image.name).returncode == 0
    mount(tierd.root("hdd"), "-o", "loop", image.name)
    return tierd.root("hdd")


def test_attributes_of_one_file_system_block_no_move(btrfs, tierd):
    (btrfs / "folder").mkdir(), os.setxattr(btrfs / "folder", "btrfs.compression", b"zstd")
    file = tierd.plant("hdd", "folder/file", noise(MB))
    os.setxattr(file, "user.note", b"kept"), os.setxattr(file, "security.NTACL", b"Samba's")
    assert "btrfs.compression" in os.listxattr(file)
    tierd.start().move("folder/file", "ssd")
    kept = {"user.note": b"kept", "security.NTACL": b"Samba's"}
    assert attributes(tierd.root("ssd") / "folder/file")[4] == kept
    tierd.put("folder/file", b"new contents")
    assert attributes(tierd.root("ssd") / "folder/file")[4] == kept


@pytest.mark.parametrize("owner", ["folder/file", "folder"])
def test_an_attribute_that_cannot_be_kept_is_found_before_copying(unprivileged, owner):
    tierd = unprivileged
    file = tierd.plant("cold", "folder/file", noise(5 * MB))
    os.chown(file, NOBODY, NOBODY), os.chown(file.parent, NOBODY, NOBODY)
    os.setxattr(file, "user.note", b"kept"), file.chmod(0o444)
    os.setxattr(tierd.root("cold") / owner, "security.NTACL", b"Samba's")
    tierd.config["policy"]["move_bandwidth"] = "1kB/s"  # so a copy would outlast the test
    assert not tierd.start().try_move("folder/file", "ssd")
    assert "samba.conf" in tierd.explain("folder/file")["summary"] and tierd.temporaries() == []
    del tierd.config["policy"]["move_bandwidth"]
    tierd.config["tier ssd"]["leave_attributes"] = "user.other, security.NT*"
    tierd.restart(), tierd.move("folder/file", "ssd")
    assert attributes(tierd.root("ssd") / "folder/file")[4] == {"user.note": b"kept"}


@pytest.mark.parametrize("kind", ["subvolume", "mount"])
def test_a_subvolume_or_a_mount_in_a_tier_is_refused_by_name(btrfs, mount, tierd, kind):
    if kind == "mount":
        mount(btrfs / "media", "-t", "tmpfs", "none")
    else:
        assert run("btrfs", "subvolume", "create", btrfs / "media").returncode == 0
    tierd.plant("ssd", "media/films/new", b"x")
    assert not tierd.start().try_move("media/films/new", "hdd")
    assert f"media on tier hdd is a {kind}" in tierd.explain("media/films/new")["summary"]
    assert os.listdir(btrfs / "media") == []


@pytest.mark.parametrize("year", [1600, 2300, 9999])
def test_a_far_date_is_kept_or_the_file_stays(btrfs, mount, tierd, year):
    mount(tierd.root("ssd"), "-t", "tmpfs", "none"), tierd.use_bucket(Bucket(tierd.folder))
    file = tierd.plant("ssd", "folder/file", b"x")
    mtime = (year - 1970) * 31556952 * 10 ** 9 + 123
    os.utime(file, ns=(0, mtime)), os.utime(file.parent, ns=(0, mtime))
    assert (tierd.start().stat("folder/file")["mtime"] > 0) == (year > 1970)
    tierd.move("folder/file", "hdd")
    assert (btrfs / "folder/file").stat().st_mtime_ns == mtime
    assert not tierd.try_move("folder/file", "cold")
    assert "2262" in tierd.explain("folder/file")["summary"] and tierd.get("folder/file") == b"x"
