"""Tiers are invisible through the mount: buckets, full disks, and what the agents learn."""
import errno
import os
import shutil
import signal
import subprocess

import pytest

from calls import acl
from faults import Faults
from harness import KB, MB, PATIENCE, eventually, noise, run
from mounts import check_sound, move, need_passthrough, tier_of
from s3_support import answer, stall


def fetches(proxy):
    return [headers.get("range") for method, target, headers in proxy.log
            if method == "GET" and "?" not in target and ".tierd" not in target]


def test_a_file_in_a_bucket_is_read_by_ranges(tierd, bucket, proxy, pool):
    bucket.put("a", data := noise(20 * MB))
    tierd.start()
    with open(pool / "a", "rb", buffering=0) as file:
        assert os.pread(file.fileno(), 9, 16 << 20) == data[16 << 20:][:9]
        assert fetches(proxy) == ["bytes=0-32767", f"bytes={16 << 20}-"]  # the first opens it
        assert file.read() == data
    assert len(fetches(proxy)) <= 6 and tier_of(pool / "a") == "cold"


def test_listing_calls_no_bucket_and_needs_no_disk(tierd, bucket, proxy, pool):
    tierd.start()
    (pool / "folder").mkdir()
    for tier in ["hdd", "cold"]:
        (pool / "folder" / tier).write_bytes(b"1")
        os.setxattr(pool / "folder" / tier, "user.colour", b"blue")
        move(tierd, f"folder/{tier}", tier)
    tierd.restart()
    tierd.unplug("hdd"), tierd.await_state("hdd", "offline")
    before = proxy.count(match="folder")
    listing = run("sh", "-ec", "ls -lR . && getfattr -Rd . && du -s .", cwd=pool)
    assert (listing.stderr, listing.stdout.count("blue")) == ("", 2)
    assert proxy.count(match="folder") == before


def test_a_rebuilt_catalog_shows_the_owners_of_files_in_a_bucket(tierd, bucket, pool):
    tierd.start()
    (pool / "a").write_bytes(b"secret"), (pool / "a").chmod(0o600)
    os.setxattr(pool / "a", "user.colour", b"blue")
    move(tierd, "a", "cold")
    tierd.stop(), tierd.rebuild()
    eventually(lambda: os.listxattr(pool / "a") == ["user.colour"])
    assert (pool / "a").stat().st_mode & 0o777 == 0o600


def test_a_file_opened_for_writing_outlives_a_delete_over_http(tierd, bucket, pool):
    bucket.put("a", b"bytes")
    tierd.start()
    with open(pool / "a", "r+b", buffering=0) as file:
        assert tierd.delete("a") == 204
        assert file.read() == b"bytes"


def test_files_are_recalled_to_a_disk_that_is_overdrawn_already(tierd, bucket, pool):
    del tierd.config["tier hdd"]
    for name in "ab":
        bucket.put(name, noise(12 * MB))
    tierd.start()
    with open(pool / "a", "ab", buffering=0) as first:
        first.write(b"!")
        with open(pool / "b", "ab", buffering=0) as second:
            second.write(b"!")
    assert tierd.served() == dict.fromkeys("ab", noise(12 * MB) + b"!")


def test_a_write_recalls_the_file_and_its_object_goes(tierd, bucket, pool, either_way):
    bucket.put("a", noise(MB))
    tierd.start()
    os.link(pool / "a", pool / "b")
    with open(pool / "a", "ab") as file:
        assert tier_of(pool / "a") == "ssd"
        file.write(b"more")
    assert tierd.get("a") == (pool / "b").read_bytes() == noise(MB) + b"more"
    eventually(lambda: bucket.files() == [])
    check_sound(tierd)


@pytest.mark.parametrize("size", [0, 1000])
def test_truncating_fetches_only_what_stays(tierd, bucket, proxy, pool, size):
    tierd.start().put("a", noise(5 * MB))
    os.link(pool / "a", pool / "b"), (pool / "a").chmod(0o604)
    tierd.move("a", "cold")
    before, moved = len(fetches(proxy)), tierd.status()["moves"]["bytes"]
    os.truncate(pool / "a", size)
    assert len(fetches(proxy)) - before == (size > 0)
    assert tierd.status()["moves"]["bytes"] == moved
    assert tierd.copies("a") == tierd.copies("b") == {"ssd": noise(5 * MB)[:size]}
    assert (pool / "b").stat().st_mode & 0o777 == 0o604
    check_sound(tierd)


def test_removing_a_tree_leaves_no_object(tierd, bucket, pool):
    for number in range(10):
        bucket.put(f"tree/{number % 3}/{number}", b"1")
    tierd.start()
    shutil.rmtree(pool / "tree")
    eventually(lambda: bucket.files() == [])


def test_a_file_in_a_bucket_outlives_its_name_for_its_reader(tierd, bucket, pool):
    bucket.put("a", noise(MB))
    tierd.start()
    with open(pool / "a", "rb") as file:
        (pool / "a").unlink()
        eventually(lambda: bucket.files() == [])
        assert file.read() == noise(MB)


def test_with_the_bucket_down_only_its_files_fail(tierd, bucket, proxy, pool):
    bucket.put("far", b"1")
    tierd.start().put("near", b"2")
    proxy.inject(answer(503), times=None)
    for call in [(pool / "far").read_bytes, lambda: (pool / "far").open("ab")]:
        with pytest.raises(OSError) as raised:
            call()
        assert raised.value.errno == errno.EIO
    (pool / "new").write_bytes((pool / "near").read_bytes())
    assert sorted(os.listdir(pool)) == ["far", "near", "new"]
    proxy.heal(), tierd.await_state("cold", "online")
    assert (pool / "far").read_bytes() == b"1"


@pytest.mark.parametrize("command", ["cat", "tee -a"])
def test_a_signal_ends_a_wait_for_the_bucket(tierd, bucket, proxy, pool, command):
    bucket.put("a", noise(MB))
    tierd.start()
    proxy.inject(stall, method="GET", match="/a$", times=None)
    with subprocess.Popen([*command.split(), pool / "a"], stdin=subprocess.DEVNULL) as program:
        eventually(lambda: proxy.count("GET", "/a$"))
        program.terminate()
        assert program.wait(PATIENCE / 4) == -signal.SIGTERM
    proxy.heal()
    assert (pool / "a").read_bytes() == noise(MB)


def test_a_stop_ends_a_wait_for_the_bucket(tierd, bucket, proxy, pool):
    bucket.put("a", noise(MB))
    tierd.start()
    proxy.inject(stall, method="GET", match="/a$", times=None)
    with subprocess.Popen(["cat", pool / "a"]) as program:
        eventually(lambda: proxy.count("GET", "/a$"))
        tierd.stop()
        assert program.wait(PATIENCE) == 1


def test_a_file_that_is_read_is_fetched_once_and_promoted(tierd, bucket, proxy, pool):
    tierd.config["policy"]["name"] = "lru"
    bucket.put("a", noise(2 * MB))
    tierd.start()
    assert (pool / "a").read_bytes() == noise(2 * MB)
    eventually(lambda: tier_of(pool / "a") == "ssd")
    assert fetches(proxy) == ["bytes=0-524287", "bytes=524288-"]


def test_reads_count_by_their_bytes(tierd, pool):
    for name in ["whole", "glanced"]:
        tierd.plant("hdd", name, noise(20 * MB))
    tierd.config["policy"]["name"] = "rl"
    tierd.start()
    with open(pool / "glanced", "rb", buffering=0) as file:
        file.read(100)
    (pool / "whole").read_bytes()
    eventually(lambda: tierd.status()["accesses"] >= 2)
    assert tierd.stat("whole")["temperature"] > tierd.stat("glanced")["temperature"]


@pytest.mark.parametrize("tier", ["ssd", "hdd"])
def test_reads_that_the_kernel_serves_are_counted_too(tierd, pool, either_way, tier):
    tierd.plant(tier, "a", noise(KB))
    tierd.start()
    for turn in range(1, 4):
        (pool / "a").read_bytes()
        eventually(lambda: tierd.status()["accesses"] == turn)


def test_a_long_reader_follows_its_file(tierd, bucket, pool, either_way):
    bucket.put("a", data := noise(9 * MB))
    tierd.keep_no_spares()
    tierd.start()
    with open(pool / "a", "rb", buffering=0) as file:
        for tier in ["hdd", "cold", "ssd"]:
            assert file.read(2 * MB) == data[file.tell() - 2 * MB:file.tell()]
            tierd.move("a", tier)
        assert file.read() == data[6 * MB:]


def write_in_pieces(path, data):
    with open(path, "wb", buffering=0) as file:
        for at in range(0, len(data), 100 * KB):
            assert file.write(data[at:at + 100 * KB])


@pytest.mark.parametrize("limit", ["capacity", "file system"])
def test_a_file_that_outgrows_the_ssd_goes_on_below(mount, tierd, pool, limit):
    if limit == "file system":
        mount(tierd.root("ssd"), "-t", "tmpfs", "-o", "size=10m", "tmpfs")
        tierd.config["tier ssd"]["capacity"] = "1GB"
    tierd.start()
    write_in_pieces(pool / "a", noise(30 * MB))
    assert tierd.copies("a") == {"hdd": noise(30 * MB)}
    check_sound(tierd)


def test_a_file_that_is_to_have_two_copies_goes_on_below_too(tierd, pool):
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    tierd.start()
    write_in_pieces(pool / "a", noise(30 * MB))
    eventually(lambda: tierd.copies("a") == dict.fromkeys(["hdd", "cold"], noise(30 * MB)))
    check_sound(tierd)


def test_a_file_goes_on_below_though_it_was_copied_there_meanwhile(tierd, pool):
    faults = Faults(tierd)
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    tierd.start().post("pause")
    with faults.paused("move.sealed", lambda: write_in_pieces(pool / "a", noise(30 * MB))):
        tierd.post("resume")
        eventually(lambda: tierd.places("a") == ["ssd", "hdd"])
    assert (pool / "a").read_bytes() == noise(30 * MB)


def test_a_file_goes_on_below_though_the_disk_chosen_for_it_has_gone(tierd, pool):
    faults = Faults(tierd)
    tierd.start()
    with faults.paused("move.sealed", lambda: write_in_pieces(pool / "a", noise(30 * MB))):
        tierd.unplug("hdd"), tierd.await_state("hdd", "offline")
    assert (pool / "a").read_bytes() == noise(30 * MB) and tier_of(pool / "a") == "cold"


def test_files_with_two_copies_make_way_and_keep_both(tierd, bucket, pool):
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    tierd.config["tier hdd"]["capacity"] = "8MB"
    tierd.start().put("old", noise(7 * MB))
    tierd.await_safety()
    assert len(tierd.stat("old")["copies"]) == 2 and "old" not in bucket.files()
    tierd.config["tier cold"]["capacity"] = "8MB"  # so that no disk may be overdrawn
    assert tierd.reload()
    write_in_pieces(pool / "new", noise(9 * MB, 1))
    assert [copy["tier"] for copy in tierd.stat("old")["copies"]] == ["hdd", "cold"]
    assert (pool / "new").read_bytes() == noise(9 * MB, 1)


def test_a_file_passed_through_beyond_the_capacity_goes_down_once_closed(tierd, large_ssd, pool):
    need_passthrough(tierd.start())
    with open(pool / "a", "wb", buffering=0) as file:
        tierd.config["tier ssd"]["capacity"] = "10MB"
        assert tierd.reload()
        file.write(noise(11 * MB))
        assert tier_of(pool / "a") == "ssd"
    eventually(lambda: tierd.copies("a") == {"hdd": noise(11 * MB)})


def test_other_files_make_way_into_the_bucket(tierd, bucket, pool):
    tierd.config["tier hdd"]["capacity"] = "10MB"
    tierd.start()
    for number in range(10):
        write_in_pieces(pool / str(number), noise(4 * MB, number))
        assert all(tierd.tier(name)["used"] <= 10 * MB for name in ["ssd", "hdd"])
    assert tierd.served() == {str(number): noise(4 * MB, number) for number in range(10)}


def test_a_file_larger_than_any_disks_capacity_ends_in_the_bucket(tierd, bucket, pool):
    tierd.config["tier hdd"]["capacity"] = "10MB"
    tierd.start()
    write_in_pieces(pool / "a", noise(25 * MB))
    eventually(lambda: tier_of(pool / "a") == "cold")
    assert bucket.get("a") == noise(25 * MB)


def test_a_full_pool_says_so_and_recovers(tierd, pool):
    tierd.config["tier hdd"]["capacity"] = tierd.config["tier cold"]["capacity"] = "10MB"
    tierd.start()
    with pytest.raises(OSError) as raised:
        for number in range(40):
            write_in_pieces(pool / str(number), noise(MB, number))
    assert raised.value.errno == errno.ENOSPC and number >= 28
    with open(pool / "0", "r+b") as file:
        file.write(b"an overwrite needs no room")
    (pool / "1").unlink(), (pool / "2").unlink()
    write_in_pieces(pool / "again", noise(MB))


def test_a_rule_places_a_new_file(tierd, pool):
    tierd.config["rule films"] = {"match": "films/**", "land_on": "hdd"}
    tierd.start()
    (pool / "films").mkdir(), (pool / "films/a").write_bytes(b"1")
    assert tier_of(pool / "films/a") == "hdd"


def test_a_write_outdates_the_other_copies_and_they_are_made_again(tierd, pool, either_way):
    tierd.config["policy"].update(copies=2, copy_within="50ms")
    tierd.start().put("a", b"old")
    tierd.await_safety()
    with open(pool / "a", "r+b", buffering=0) as file:
        file.write(b"new")
        assert tierd.places("a") == ["ssd"]
    eventually(lambda: list(tierd.copies("a").values()) == [b"new"] * 2)
    tierd.await_safety()
    tierd.destroy("ssd"), tierd.await_state("ssd", "offline")
    with open(pool / "a", "ab") as file:
        file.write(b"er")
    assert (pool / "a").read_bytes() == b"newer"


@pytest.mark.parametrize("arrival", ["move", "upload"])
def test_a_folder_keeps_what_is_changed_while_a_file_is_on_its_way_there(tierd, pool, arrival):
    """The faster disk gets the folder only with the file, and is the one that a scan believes."""
    faults = Faults(tierd)
    tierd.plant("hdd", "home/user/file", b"old"), tierd.start()
    with (faults.paused("move.sealed", lambda: tierd.move("home/user/file", "ssd"))
          if arrival == "move" else
          faults.paused("write.sealed", lambda: tierd.put("home/user/new", b"new"))):
        (pool / "home/user").chmod(0o700), os.chown(pool / "home", 4001, 4002)
    tierd.rescan()
    for root in pool, tierd.root("ssd"):
        assert (root / "home/user").stat().st_mode & 0o777 == 0o700
        assert ((root / "home").stat().st_uid, (root / "home").stat().st_gid) == (4001, 4002)


def test_a_drained_fifo_inherits_no_acl_from_its_folder(tierd, pool):
    tierd.start()
    os.mkfifo(pool / "fifo")
    os.setxattr(pool, "system.posix_acl_default", acl(4003, 7))
    assert tierd.ctl("drain", "ssd").returncode == 0
    assert [os.listxattr(root / "fifo") for root in tierd.roots().values()
            if (root / "fifo").exists()] == [[]]
