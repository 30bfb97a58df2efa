"""ENOSPC means that the pool is full, and not that one disk is."""
import errno
import os
import subprocess
import time

import pytest

from harness import KB, MB, need, noise, read_tree
from mounts import check_sound, move, need_passthrough, tier_of
from sickness import patient

GIB = 1 << 30
STREAM = "user.DosStream.notes:$DATA", noise(9 * KB)


def write_in_pieces(file, data):
    for at in range(0, len(data), MB):
        file.write(data[at:at + MB])


@pytest.mark.parametrize("flags", [os.O_WRONLY, os.O_RDWR])
def test_a_preallocation_larger_than_the_ssd_goes_to_a_disk_that_has_room(tierd, pool, flags):
    tierd.config["tier ssd"]["capacity"] = tierd.config["tier hdd"]["capacity"] = "90%"
    with patient(tierd, "ssd", None, "12G", "-T", "largefile4", "-J", "size=4"), \
            patient(tierd, "hdd", None, "40G", "-T", "largefile4", "-J", "size=4"):
        tierd.start()
        (pool / "small").write_bytes(b"stays")
        descriptor = os.open(pool / "large", flags | os.O_CREAT)
        os.posix_fallocate(descriptor, 0, 20 * GIB), os.pwrite(descriptor, b"end", 20 * GIB - 3)
        os.close(descriptor)
        assert (tier_of(pool / "small"), tier_of(pool / "large")) == ("ssd", "hdd")
        assert (tierd.root("hdd") / "large").stat().st_blocks * 512 >= 20 * GIB


@pytest.mark.parametrize("has_name", [True, False])
def test_a_file_outgrows_the_ssd_beside_its_reader(tierd, pool, has_name):
    data = noise(40 * MB)
    tierd.config["tier ssd"]["capacity"] = "90%"
    with patient(tierd, "ssd", None, "24M"):
        tierd.plant("ssd", "log", b"first line\n")
        tierd.start()
        with open(pool / "log", "rb") as reader, open(pool / "log", "ab", buffering=0) as writer:
            if not has_name:
                (pool / "log").unlink()
            write_in_pieces(writer, data)
            assert reader.read() == b"first line\n" + data


@pytest.mark.parametrize("copies", [1, 2])
def test_only_a_file_with_one_copy_passes_through(tierd, pool, copies):
    tierd.config["policy"].update(copies=copies, copy_within="1h")
    tierd.plant("ssd", "alone", noise(MB)), tierd.plant("hdd", "spared", noise(MB))
    need_passthrough(tierd.start())
    move(tierd, "spared", "ssd")
    for name in "alone", "spared":
        before = tierd.tier("ssd")["read_bytes"]
        assert (pool / name).read_bytes() == noise(MB)
        is_served = tierd.tier("ssd")["read_bytes"] > before
        assert is_served == (name == "spared" or copies == 2)


def test_a_rename_that_a_full_disk_cannot_follow_holds_up_no_other(tierd, pool):
    with patient(tierd, "ssd", "full") as sick:
        for name in "downloads/film", "work/draft":
            tierd.plant("ssd", name, noise(5 * KB))
        tierd.plant("hdd", "films/old", b"")
        tierd.start()
        sick.strike()
        os.rename(pool / "downloads/film", pool / "films/film")
        os.rename(pool / "work/draft", pool / "work/final")
        assert (sick.root / "downloads/film").exists() and (sick.root / "work/final").exists()
        for name in "work/final", "films/film":
            with open(pool / name, "r+b") as file:
                file.write(b"new")
            assert (pool / name).read_bytes() == b"new" + noise(5 * KB)[3:]
        assert tier_of(pool / "work/final") == "ssd"
        (pool / "films/film").unlink(), (pool / "work/final").unlink()
        sick.cure(), tierd.await_tasks()
        assert tierd.served() == {"films/old": b""} and tierd.copies("downloads/film") == {}


@pytest.mark.parametrize("renamed", ["downloads/film", "downloads"])
def test_a_delete_frees_room_though_the_rename_before_it_waits_for_room(tierd, pool, renamed):
    """As a desktop does when it moves something to its trash, and then empties that."""
    with patient(tierd, "ssd", "full") as sick:
        tierd.plant("ssd", "downloads/film", noise(MB)), tierd.plant("hdd", "trash/old", b"")
        os.link(tierd.plant("ssd", "downloads/song", b"song"), sick.root / "song")
        tierd.start()
        sick.strike()
        os.link(pool / "song", pool / "trash/song")
        os.rename(pool / renamed, pool / "trash/thrown")
        assert (sick.root / "downloads/film").exists()
        (pool / "trash/song").unlink()
        (pool / "downloads/film".replace(renamed, "trash/thrown")).unlink()
        assert not (sick.root / "downloads/film").exists()
        tierd.await_tasks()
        song = "trash/thrown/song" if renamed == "downloads" else "downloads/song"
        assert tierd.served() == {"trash/old": b"", "song": b"song", song: b"song"}
        check_sound(tierd)


def test_an_early_delete_does_not_hit_a_twin_that_has_taken_the_name(tierd, pool):
    with patient(tierd, "ssd", "full") as sick:
        for name in "folder/a", "folder/b", "small", "first", "other":
            tierd.plant("ssd", name, name.encode(), mtime=10 ** 9)
        for name in "near/old", "trash/old", "very/far/away/old":
            tierd.plant("hdd", name, b"")
        tierd.start()
        sick.strike()
        os.rename(pool / "first", pool / "near/first")  # takes the block that the delete frees
        os.rename(pool / "folder", pool / "trash/folder")
        os.rename(pool / "other", pool / "very/far/away/other")  # waits to the end
        (pool / "trash/folder/a").unlink()
        os.rename(pool / "trash/folder/b", pool / "trash/folder/a")
        time.sleep(0.3)  # so that the next call, and not the disk's monitor, finds the room
        (pool / "small").unlink(), (pool / "trash/folder/a").chmod(0o600)
        sick.cure(), tierd.await_tasks()
        assert (pool / "trash/folder/a").read_bytes() == b"folder/b"


@pytest.mark.parametrize("versions", [1, 3])
def test_an_early_delete_takes_along_what_the_file_has_replaced(tierd, pool, versions):
    with patient(tierd, "ssd", "full") as sick:
        tierd.plant("hdd", "trash/old", b""), tierd.start().put("folder/film", noise(2 * MB))
        for number in range(versions):
            tierd.put(f"folder/{number}", noise(MB, number))
        sick.strike()
        os.rename(pool / "folder", pool / "trash/folder")
        for number in range(versions):
            os.rename(pool / f"trash/folder/{number}", pool / "trash/folder/film")
        (pool / "trash/folder/film").unlink()
        assert read_tree(sick.root) == {}
        tierd.await_tasks()
        assert tierd.served() == {"trash/old": b""} and tierd.quarantined() == []


def test_room_is_made_from_the_coldest_files(tierd, pool):
    """The writer is held to the SSD by a rule, so others must go."""
    names = [f"{number:02}" for number in range(18)]
    tierd.config["rule fast"] = {"match": "new", "keep_on": "ssd"}
    tierd.start()
    for name in names:
        tierd.put(name, noise(500 * KB))
    hot = names[:4] + names[-4:]
    for name in hot * 5:
        tierd.get(name)
    with open(pool / "new", "wb", buffering=0) as file:
        write_in_pieces(file, noise(4 * MB))
    gone = [name for name in names if tierd.tier_of(name) != "ssd"]
    assert tier_of(pool / "new") == "ssd" and gone and not set(gone) & set(hot)


@pytest.fixture
def xfs_ssd(tierd, mount):
    """It holds far larger attributes than the ext4 of the tier hdd."""
    need("mkfs.xfs")
    image = tierd.folder / "xfs.img"
    image.touch(), os.truncate(image, 400 * MB)
    subprocess.run(["mkfs.xfs", "-q", image], check=True)
    mount(tierd.root("ssd"), "-o", "loop", image)
    del tierd.config["tier cold"]
    with patient(tierd, "hdd"):
        yield


def test_a_folder_with_an_attribute_that_a_disk_cannot_hold_still_takes_files(tierd, pool, xfs_ssd):
    tierd.start()
    (pool / "backup").mkdir(), os.setxattr(pool / "backup", *STREAM)
    for number in range(5):
        (pool / f"backup/{number}").write_bytes(noise(4 * MB))
    for number in range(5):
        if tierd.tier_of(f"backup/{number}") == "ssd":
            move(tierd, f"backup/{number}", "hdd")
    for restart in tierd.start, tierd.rebuild:
        tierd.stop(), restart()
        assert os.getxattr(pool / "backup", STREAM[0]) == STREAM[1]


def test_a_file_with_such_an_attribute_outgrows_the_ssd_and_keeps_it(tierd, pool, xfs_ssd):
    tierd.start()
    with open(pool / "film", "wb", buffering=0) as file:
        os.setxattr(file.fileno(), *STREAM)
        write_in_pieces(file, noise(15 * MB))
    os.chmod(pool / "film", 0o600), tierd.restart()
    assert tier_of(pool / "film") == "hdd" and os.getxattr(pool / "film", STREAM[0]) == STREAM[1]
    os.truncate(pool / "film", MB), move(tierd, "film", "ssd")
    assert os.getxattr(tierd.root("ssd") / "film", STREAM[0]) == STREAM[1]


def test_an_attribute_too_large_for_the_file_s_disk_is_not_called_a_lack_of_room(tierd, pool):
    with patient(tierd, "ssd"):
        tierd.start().put("file", b"")
        with pytest.raises(OSError) as refusal:
            os.setxattr(pool / "file", *STREAM)
        assert refusal.value.errno == errno.E2BIG
