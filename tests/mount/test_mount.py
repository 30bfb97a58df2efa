"""The mount as a file system, beside HTTP, and from its start to its end."""
import concurrent.futures
import errno
import fcntl
import mmap
import os
import random
import shutil
import stat
import subprocess
import sys
import time

import pytest

from harness import MB, TIERS, eventually, flip_bit, need_root, noise, read_tree, run
from mounts import as_user, check_sound, move, need_passthrough, reachable, tier_of


def refusal(call, *arguments):
    with pytest.raises(OSError) as raised:
        call(*arguments)
    return errno.errorcode[raised.value.errno]


def seen(path):
    status = path.stat()
    return status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_atime_ns, status.st_mode


def test_status_and_health_follow_the_mount(tierd, pool):
    tierd.config["server"]["passthrough"] = "no"
    assert tierd.start().status()["mount"] == {
        "path": str(pool), "mounted": True, "passthrough": False, "all_users": os.geteuid() == 0}
    assert f"Mounted on {pool}" in tierd.ctl("status").stdout
    assert tierd.request("GET", "/healthz").status == 200
    assert run("fusermount3", "-u", pool).returncode == 0
    eventually(lambda: tierd.request("GET", "/healthz").status == 503)
    assert "NOT MOUNTED" in tierd.ctl("status").stdout
    tierd.restart()
    assert pool.is_mount()


def test_bad_mount_points_are_refused(tierd, other, pool):
    tierd.start()
    other.config["server"]["mount"] = pool
    assert "another tierd has mounted" in other.refusal()
    other.config["server"]["mount"] = other.root("ssd") / "not yet made"
    assert "overlaps tier ssd" in other.refusal()
    other.config["server"]["mount"] = other.config_file
    assert "cannot mount on" in other.refusal()


def test_http_and_the_mount_see_each_others_changes_at_once(tierd, pool, either_way):
    tierd.start()
    file = pool / "folder/a"
    assert os.listdir(pool) == [] and not file.exists()
    for turn in range(20):
        tierd.put("folder/a", noise(1000 + turn % 2, turn))
        assert file.read_bytes() == noise(1000 + turn % 2, turn)
        file.write_bytes(noise(2000 + turn))
        assert tierd.stat("folder/a")["size"] == 2000 + turn
        assert tierd.get("folder/a") == noise(2000 + turn)
        assert os.listdir(pool / "folder") == ["a"]
    assert tierd.request("MOVE", "/dav/folder/", None, {"Destination": "/dav/moved/"}).status == 201
    assert os.listdir(pool) == ["moved"] and not file.exists()
    assert tierd.delete("moved/a") == 204
    assert not (pool / "moved/a").exists()
    check_sound(tierd)


def test_racing_changes_from_both_sides_leave_one_tree(tierd, pool, either_way):
    def over_http(chance, one, two):
        chance.choice([
            lambda: tierd.try_put(one, noise(chance.randrange(9000))), lambda: tierd.delete(one),
            lambda: tierd.request("MOVE", f"/dav/{one}", None, {"Destination": f"/dav/{two}"}),
            lambda: tierd.request("MOVE", f"/dav/{one[0]}", None,
                                  {"Destination": f"/dav/{two[0]}"}),
            lambda: tierd.ask_move(one, chance.choice(TIERS))])()

    def on_the_mount(chance, one, two):
        try:
            chance.choice([
                lambda: (pool / one).write_bytes(noise(chance.randrange(9000))),
                (pool / one).read_bytes, (pool / one).unlink, (pool / one[0]).mkdir,
                lambda: os.link(pool / one, pool / two), lambda: os.listdir(pool / one[0]),
                lambda: os.rename(pool / one, pool / two), lambda: os.truncate(pool / one, 9),
                lambda: os.rename(pool / one[0], pool / two[0])])()
        except OSError as error:
            assert error.errno in (errno.ENOENT, errno.EEXIST, errno.ENOTEMPTY, errno.ESTALE)

    def work(seed):
        chance = random.Random(seed)
        for _ in range(1000 if seed % 2 else 300):
            paths = [f"{chance.choice('xy')}/{chance.choice('abc')}" for _ in range(2)]
            (on_the_mount if seed % 2 else over_http)(chance, *paths)

    tierd.start()
    with concurrent.futures.ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(4)))
    tierd.settle()
    eventually(lambda: read_tree(pool) == tierd.served())
    check_sound(tierd)


def test_a_watched_tier_shows_its_changes_on_the_mount(tierd, pool, either_way):
    tierd.config["tier ssd"]["watch"] = "yes"
    tierd.start()
    for turn in range(10):
        (pool / "a").write_bytes(noise(1000, turn))
        assert tierd.get("a") == noise(1000, turn)
    number = (pool / "a").stat().st_ino
    tierd.plant("ssd", "a", b"from behind"), tierd.plant("ssd", "b", b"new")
    eventually(lambda: read_tree(pool) == {"a": b"from behind", "b": b"new"})
    assert (pool / "a").stat().st_ino == number and tierd.quarantined() == []


def test_a_webdav_lock_holds_against_the_mount(tierd, pool):
    tierd.start().put("a", b"locked")
    assert tierd.request("LOCK", "/dav/a", '<lockinfo xmlns="DAV:"><lockscope><exclusive/>'
                         "</lockscope><locktype><write/></locktype></lockinfo>").status == 200
    file = pool / "a"
    assert {refusal(file.write_bytes, b""), refusal(file.unlink), refusal(os.truncate, file, 0),
            refusal(file.rename, pool / "b")} == {"EBUSY"}
    assert file.read_bytes() == b"locked"


def test_moves_and_restarts_change_nothing_that_stat_shows(tierd, bucket, pool):
    tierd.start()
    (pool / "folder").mkdir()
    (pool / "folder/a").write_bytes(noise(MB))
    before = seen(pool / "folder"), seen(pool / "folder/a")
    time.sleep(2.1)  # a scan passes over smaller differences anyway
    for tier in ["hdd", "cold", "ssd"]:
        move(tierd, "folder/a", tier)
        tierd.restart()
        assert tier_of(pool / "folder/a") == tier
        assert (seen(pool / "folder"), seen(pool / "folder/a")) == before


def test_names_and_their_limits(tierd, pool):
    tierd.start()
    names = [b"x" * 255, b"\xff\xfe", b"a b\n%41+#?", "é".encode(), "e\u0301".encode()]
    for name in names:
        (pool / os.fsdecode(name)).write_bytes(name)
    assert sorted(os.listdir(bytes(pool))) == sorted(names)
    assert [tierd.get(name) for name in names] == names
    assert refusal((pool / ("x" * 256)).touch) == "ENAMETOOLONG"
    assert not (pool / ".tierd").exists()
    assert refusal((pool / ".tierd").mkdir) == "EPERM"


def test_the_longest_path_that_linux_takes_works_in_a_folder(tierd, pool, monkeypatch):
    tierd.start()
    (pool / "work").mkdir(), monkeypatch.chdir(pool / "work")
    path = ("x" * 127 + "/") * 31 + "y" * 127
    os.makedirs(os.path.dirname(path))
    with open("a", "wb") as file:
        file.write(b"deep"), os.link("a", path), os.unlink("a")
    os.chmod(path, 0o600), os.truncate(path, 3)
    os.symlink(path, "link")
    assert os.readlink("link") == path and os.path.getsize("link") == 3
    os.unlink("link")
    assert refusal(os.stat, path + "y") == "ENAMETOOLONG"
    move(tierd, f"work/{path}", "hdd")
    os.rename(path, "b"), os.rename("b", path)
    tierd.restart(), monkeypatch.chdir(pool / "work")
    assert tierd.served() == {f"work/{path}": b"dee"} and tier_of(path) == "hdd"
    shutil.rmtree("x" * 127)
    check_sound(tierd)


def test_a_listing_misses_nothing_while_the_folder_changes(tierd, pool):
    for number in range(2000):
        tierd.plant("hdd", f"many/{number}", b"")
    tierd.start()
    listed = []
    for entry in os.scandir(pool / "many"):
        listed.append(entry.name)
        os.unlink(entry)
    assert sorted(map(int, listed)) == list(range(2000))
    (pool / "many").rmdir()
    check_sound(tierd)


@pytest.mark.parametrize("tier", TIERS)
@pytest.mark.parametrize("how", ["unlink", "rename", "delete", "put"])
def test_an_open_file_outlives_its_name(tierd, pool, either_way, tier, how):
    tierd.plant(tier, "a", noise(MB))
    tierd.start().put("b", b"other")
    with open(pool / "a", "r+b", buffering=0) as file:
        {"unlink": (pool / "a").unlink, "rename": lambda: (pool / "b").rename(pool / "a"),
         "delete": lambda: tierd.delete("a"), "put": lambda: tierd.put("a", b"other")}[how]()
        assert os.fstat(file.fileno()).st_nlink == 0
        assert file.read() == noise(MB)
        file.write(b"more"), os.fchmod(file.fileno(), 0o600), os.fsync(file.fileno())
        assert os.pread(file.fileno(), 9, MB) == b"more"
        assert os.fstat(file.fileno()).st_mode & 0o777 == 0o600
    assert set(tierd.served().values()) == {b"other"}
    check_sound(tierd)


@pytest.mark.parametrize("how", ["unlink", "rename", "delete"])
def test_a_file_that_is_written_as_it_loses_its_name_does_not_return(tierd, pool, how):
    tierd.config["server"]["passthrough"] = "no"
    tierd.keep_no_spares(), tierd.start()
    for _ in range(10):
        tierd.put("a", b"old"), tierd.put("b", b"other"), tierd.move("b", "hdd")
        with open(pool / "a", "ab", buffering=0) as file, \
                concurrent.futures.ThreadPoolExecutor(1) as thread:
            done = thread.submit({"unlink": (pool / "a").unlink,
                                  "delete": lambda: tierd.delete("a"),
                                  "rename": lambda: (pool / "b").rename(pool / "a")}[how])
            while not done.done():
                file.write(b"more")
        assert tierd.copies("a") == ({"hdd": b"other"} if how == "rename" else {})
    check_sound(tierd)


def test_a_mapping_that_outlives_its_descriptor_keeps_the_file_in_place(tierd, large_ssd, pool):
    tierd.plant("ssd", "a", bytes(4096))  # with a checksum to lose, it would not pass through
    need_passthrough(tierd.start())
    program = """if True:
        import ctypes, os, sys
        libc, descriptor = ctypes.CDLL(None), os.open(sys.argv[1], os.O_RDWR)
        libc.mmap.restype = ctypes.c_void_p
        mapped = libc.mmap(None, ctypes.c_size_t(4096), 3, 1, descriptor, ctypes.c_long(0))
        os.close(descriptor), print(flush=True), sys.stdin.read()
        ctypes.memmove(mapped, b"late", 4)"""
    with subprocess.Popen([sys.executable, "-c", program, pool / "a"], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        for _ in range(5):
            assert tierd.ask_move("a", "hdd").status != 202 or not tierd.try_move("a", "hdd")
    move(tierd, "a", "hdd")
    assert tierd.get("a") == (pool / "a").read_bytes() == b"late" + bytes(4092)


def test_a_write_through_a_mapping_changes_the_mtime(tierd, pool, either_way):
    tierd.plant("ssd", "a", b"old", mtime=1000)
    tierd.start()
    with open(pool / "a", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
        mapped[:] = b"new"
    eventually(lambda: (pool / "a").stat().st_mtime > 1000, patience=30)


def test_sparse_files_keep_their_holes(tierd, pool, either_way):
    tierd.start()
    with open(pool / "a", "wb") as file:
        file.seek(1 << 30), file.write(b"end")
    for tier in ["hdd", "ssd"]:
        move(tierd, "a", tier)
        with open(pool / "a", "rb") as file:
            assert os.fstat(file.fileno()).st_blocks < 1000
            assert os.lseek(file.fileno(), 0, os.SEEK_DATA) == 1 << 30


def test_locks_exclude_other_opens(tierd, pool):
    tierd.start().put("a", b"")
    probe = ("import fcntl, sys;"
             "fcntl.lockf(open(sys.argv[1], 'r+'), fcntl.LOCK_EX | fcntl.LOCK_NB)")
    with open(pool / "a", "r+") as first, open(pool / "a", "r+") as second:
        fcntl.flock(first, fcntl.LOCK_EX), fcntl.lockf(first, fcntl.LOCK_EX)
        assert refusal(fcntl.flock, second, fcntl.LOCK_EX | fcntl.LOCK_NB) == "EAGAIN"
        assert "BlockingIOError" in run(sys.executable, "-c", probe, pool / "a").stderr
    assert run(sys.executable, "-c", probe, pool / "a").returncode == 0


def test_appends_from_many_threads_are_all_kept(tierd, pool, either_way):
    def append(writer):
        for number in range(200):
            with open(pool / "log", "ab", buffering=0) as file:
                file.write(b"%d %d\n" % (writer, number))

    tierd.start()
    with concurrent.futures.ThreadPoolExecutor(4) as threads:
        list(threads.map(append, range(4)))
    assert len(set(tierd.get("log").splitlines())) == 800


def test_what_a_user_makes_is_theirs_on_the_disk_too(tierd, pool):
    need_root()
    tierd.start()
    pool.chmod(0o1777)
    with reachable(pool) as root:
        with as_user(4001, 4002):
            (root / "home").mkdir(0o700), (root / "home/a").write_bytes(b"mine")
        with as_user(4003, 4002):
            assert refusal((root / "home/a").read_bytes) == "EACCES"
            assert refusal((root / "home").rename, root / "taken") == "EPERM"
    move(tierd, "home/a", "hdd")
    for path in ["home", "home/a"]:
        status = (tierd.root("hdd") / path).stat()
        assert (status.st_uid, status.st_gid) == (4001, 4002)


def test_a_damaged_file_is_an_error_and_can_be_written_afresh(tierd, pool):
    tierd.start().put("a", noise(MB))
    tierd.move("a", "hdd")
    flip_bit(tierd.root("hdd") / "a")
    assert refusal((pool / "a").read_bytes) == refusal((pool / "a").read_bytes) == "EIO"
    (pool / "a").write_bytes(b"afresh")
    assert tierd.get("a") == b"afresh"


def test_tierctl_takes_paths_under_the_mount(tierd, pool):
    tierd.plant("cold", "folder/a", b"1")
    tierd.plant("cold", "other/b", b"2")
    tierd.start()
    assert "cold" in tierd.ctl("explain", pool / "folder/a").stdout
    assert tierd.ctl("pin", "a", "hdd", cwd=pool / "folder").returncode == 0
    assert tierd.ctl("prefetch", pool / "other").returncode == 0
    eventually(lambda: (tier_of(pool / "folder/a"), tier_of(pool / "other/b")) == ("hdd", "ssd"))
    assert os.listxattr(pool / "folder/a") == []
    assert refusal(os.setxattr, pool / "folder/a", "user.tierd.tier", b"ssd") == "EPERM"


def test_df_shows_the_pool(tierd, pool):
    tierd.config["tier cold"]["capacity"] = "200MB"
    tierd.start()
    (pool / "a").write_bytes(noise(5 * MB))
    usage = shutil.disk_usage(pool)
    assert (round(usage.total / MB), round(usage.used / MB)) == (310, 5)


def test_it_works_without_privilege(tierd, pool):
    """Root is left only what mounting takes, which fusermount3 would do for another user."""
    need_root()
    tierd.binary, program = tierd.folder / "unprivileged", tierd.binary
    tierd.binary.write_text(f"#!/bin/sh\nexec setpriv --bounding-set -all,+sys_admin "
                            f"--inh-caps -all '{program}' \"$@\"\n")
    tierd.binary.chmod(0o755)
    tierd.config["server"]["passthrough"] = "no"
    tierd.plant("hdd", "a", b"old")
    assert not tierd.start().status()["mount"]["all_users"]
    with open(pool / "a", "r+b") as file:
        os.fchmod(file.fileno(), 0o444)
        file.write(b"new")
    with open(os.open(pool / "b", os.O_WRONLY | os.O_CREAT, 0o400), "wb") as file:
        file.write(b"new")
    move(tierd, "a", "ssd")
    assert (pool / "a").read_bytes() == (pool / "b").read_bytes() == b"new"
    assert stat.S_IMODE((tierd.root("ssd") / "a").stat().st_mode) == 0o444
