"""Real programs on the mount, while its files move between two disks and a bucket."""
import concurrent.futures
import contextlib
import os
import shutil
import sqlite3

import pytest

from harness import MB, PATIENCE, SOURCE, eventually, need, need_root, noise, read_tree
from machine import must
from mounts import check_sound, churning
from programs import samba, shell


@pytest.fixture
def busy_pool(tierd, bucket, pool, either_way):
    tierd.start().put("bystander", b"")
    with churning(tierd):
        yield pool
    check_sound(tierd)


def test_git_and_a_compile(busy_pool):
    need("git", "cc", "make")
    shutil.copytree(SOURCE / "common", busy_pool / "work/common")
    (busy_pool / "work/main.c").write_text("""#include "common/base/path.h"
        int main(void) { return (int)path_depth("a/b/c") - 2; }""")
    (busy_pool / "work/Makefile").write_text(
        "CFLAGS = -I. -D_GNU_SOURCE\n"
        "main: main.o common/base/path.o common/base/memory.o common/base/error.o\n")
    shell("""git config --global user.name test; git config --global user.email test@localhost
             cd work; git init -q; git add .; git commit -qm first
             git mv common/text text; git commit -qm second; git gc -q
             git clone -q . ../clone; cd ../clone; git checkout -q HEAD~
             git fsck --strict; test -z "$(git status --porcelain)"
             make -j2; ./main; make -q""", busy_pool)
    assert read_tree(busy_pool / "clone/common/text") == read_tree(SOURCE / "common/text")


def test_sqlite_in_wal_mode(busy_pool):
    def connect():
        return contextlib.closing(sqlite3.connect(busy_pool / "db", timeout=PATIENCE))

    def insert(writer):
        for number in range(40):
            with connect() as database, database:
                database.execute("INSERT INTO rows VALUES (?)", [noise(9000, (writer, number))])

    with connect() as database:
        assert database.execute("PRAGMA journal_mode = WAL").fetchone() == ("wal",)
        database.execute("CREATE TABLE rows (data UNIQUE)")
    with concurrent.futures.ThreadPoolExecutor(3) as threads:
        list(threads.map(insert, range(3)))
    with connect() as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert database.execute("SELECT count(*) FROM rows").fetchone() == (120,)


def make_varied_tree(folder):
    need_root(), need("setfacl", "setfattr")
    shutil.copytree(SOURCE / "tiers", folder)
    shell("""ln tier.h s3/linked; ln -s ../tier.c s3/symlink; mkfifo fifo; mknod null c 1 3
             mkdir -m 2750 empty; chown -R 4001:4002 remote; chmod 4755 acl.c
             setfacl -m u:4003:rw tier.c; setfacl -dm g:4004:rx empty
             setfattr -n user.colour -v blue tier.h s3; truncate -s 3M sparse""", folder)


def differences(one, other):
    return must("rsync", "-aHAXnic", "--delete", f"{one}/", other)


def test_rsync_keeps_everything(tierd, busy_pool):
    need("rsync")
    make_varied_tree(tree := tierd.folder / "tree")
    must("rsync", "-aHAX", tree, busy_pool)
    eventually(lambda: tierd.tier("cold")["files"] > 5)
    assert differences(tree, busy_pool / "tree") == ""
    must("rsync", "-aHAX", f"{busy_pool}/tree/", tierd.folder / "back")
    assert differences(tree, tierd.folder / "back") == ""


def test_restic_backs_up_from_it_and_into_it(tierd, busy_pool):
    need("restic")
    shutil.copytree(SOURCE / "common", busy_pool / "tree")
    (busy_pool / "tree/large").write_bytes(noise(9 * MB))
    shell("restic init; restic backup tree; restic check --read-data; restic restore latest -t out",
          busy_pool, RESTIC_REPOSITORY="repository", RESTIC_PASSWORD="test",
          RESTIC_CACHE_DIR=str(tierd.folder / "cache"))
    assert read_tree(busy_pool / "out/tree") == {**read_tree(SOURCE / "common"),
                                                 "large": noise(9 * MB)}


@pytest.mark.parametrize("engine", ["psync", "mmap", "libaio --direct=1 --iodepth=8"])
def test_fio_verifies_what_it_wrote(busy_pool, engine):
    need("fio")
    job = (f"fio --name=job --ioengine={engine} --rw=randwrite --bsrange=4k-64k --size=8m "
           "--nrfiles=4 --numjobs=2 --verify=crc32c --verify_fatal=1")
    shell(f"{job}; {job} --verify_only", busy_pool)


def test_stress_ng(busy_pool):
    need("stress-ng")
    operations = {"access": 200, "chmod": 50, "chown": 50, "dentry": 300, "dir": 200,
                  "fallocate": 5, "filename": 50, "flock": 200, "hdd": 100, "iomix": 300,
                  "lockf": 200, "rename": 300, "seek": 300, "utime": 200}
    shell("stress-ng --verify --timeout 60 --hdd-bytes 4m --fallocate-bytes 4m --iomix-bytes 4m "
          "--seek-size 4m " + " ".join(f"--{name} 1 --{name}-ops {count}"
                                       for name, count in operations.items()), busy_pool)


def test_samba_with_two_users(tierd, busy_pool):
    need_root(), need("smbd", "smbclient")
    busy_pool.chmod(0o1777)
    with samba(home := tierd.folder / "samba", busy_pool) as client:
        (home / "local").write_bytes(noise(3 * MB))
        made = client("daemon", "mkdir mine; put local mine/a; rename mine/a mine/b")
        assert made.returncode == 0
        eventually(lambda: tierd.tier_of("mine/b") == "cold")
        assert client("bin", "get mine/b back").returncode == 0
        assert (home / "back").read_bytes() == noise(3 * MB)
        assert "ACCESS_DENIED" in client("bin", "put local mine/b").stdout
        assert "ACCESS_DENIED" in client("bin", "del mine/b").stdout
        assert (busy_pool / "mine/b").owner() == "daemon"
        assert "security.NTACL" in os.listxattr(busy_pool / "mine/b")
        assert client("daemon", "del mine/b; rmdir mine").returncode == 0
    assert not (busy_pool / "mine").exists()
