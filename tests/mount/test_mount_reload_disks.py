"""Programs keep their files open while disks are added, removed and replaced."""
import os

import pytest

from faults import Faults
from harness import KB, PATIENCE, eventually, noise, read_tree, run
from mounts import check_sound, take_over

DATA = noise(100 * KB)


def reload(tierd, *paths):
    """The outcome of giving the fastest tier these paths."""
    tierd.config["tier ssd"]["path"] = list(paths)
    tierd.write_config()
    return run(tierd.binary, "reload", tierd.process.pid)


def await_reload(tierd, *paths):
    """The kernel tells the daemon of a close a moment after the program has gone on."""
    eventually(lambda: reload(tierd, *paths).returncode == 0, "the reload to be taken")


def test_a_writer_goes_on_while_a_disk_is_added_and_keeps_its_own(tierd, pool, either_way):
    old, new = tierd.root("ssd"), tierd.folder / "new"
    new.mkdir()
    tierd.start()
    with open(pool / "file", "wb", buffering=0) as file:
        file.write(DATA)
        assert reload(tierd, new, old).returncode == 0
        file.write(DATA)
        assert f"tierctl drain {old}" in reload(tierd, new).stderr
        file.write(DATA)
    eventually(lambda: tierd.ctl("drain", old).returncode == 0, "the drain")
    await_reload(tierd, new)
    (pool / "later").write_bytes(b"later")
    assert read_tree(pool) == read_tree(new) == {"file": 3 * DATA, "later": b"later"}
    check_sound(tierd)


def test_a_file_that_is_being_created_keeps_its_disk(tierd, pool):
    faults = Faults(tierd)
    old, new = tierd.root("ssd"), tierd.folder / "new"
    new.mkdir()
    tierd.start()
    with faults.paused("mount.made", lambda: (pool / "file").write_bytes(DATA)):
        assert f"tierctl drain {old}" in reload(tierd, new).stderr
    tierd.config["tier ssd"]["path"] = old
    assert read_tree(pool) == read_tree(old) == {"file": DATA}
    check_sound(tierd)


def test_a_deleted_file_that_is_open_keeps_its_disk(tierd, pool, either_way):
    old, other = tierd.root("ssd"), tierd.add_volume("ssd")
    tierd.plant("ssd:1", "file", DATA)
    tierd.start()
    with open(pool / "file", "r+b", buffering=0) as file:
        (pool / "file").unlink()
        file.write(b"new")
        assert "has a deleted file open" in reload(tierd, other).stderr
        assert os.pread(file.fileno(), len(DATA), 0) == b"new" + DATA[3:]
    await_reload(tierd, other)
    assert read_tree(old) == {}
    check_sound(tierd)


def test_a_reader_goes_on_from_another_copy(tierd, pool):
    tierd.config["server"]["passthrough"] = "no"
    old, other = tierd.root("ssd"), tierd.add_volume("ssd")
    data = noise(5000 * KB)
    for volume in "ssd:1", "ssd:2":
        tierd.plant(volume, "file", data)
    tierd.start()
    with open(pool / "file", "rb", buffering=0) as file:
        head = file.read(KB)
        assert reload(tierd, other).returncode == 0
        descriptors = f"/proc/{tierd.process.pid}/fd"
        eventually(lambda: f"{old}/" not in run("ls", "-l", descriptors).stdout, "it to let go")
        assert head + file.read() == data
    check_sound(tierd, "duplicate")


def test_an_open_file_that_is_deleted_just_after_its_disk_has_left_goes_on(tierd, pool):
    tierd.config["server"]["passthrough"] = "no"
    other = tierd.add_volume("ssd")
    for volume in "ssd:1", "ssd:2":
        tierd.plant(volume, "file", DATA)
    tierd.start()
    with open(pool / "file", "r+b", buffering=0) as file:
        assert reload(tierd, other).returncode == 0
        assert tierd.delete("file") == 204
        assert file.read() == DATA
        file.write(b"more")
        os.fsync(file.fileno())
        assert os.pread(file.fileno(), 10, len(DATA)) == b"more"
    check_sound(tierd, "duplicate")


def test_a_reader_and_a_writer_outlast_the_replacement_of_a_disk(tierd, pool):
    tierd.config["server"]["passthrough"] = "no"
    tierd.config["policy"].update(copies=2, copy_within=0)
    tierd.start()
    (pool / "file").write_bytes(DATA)
    eventually(lambda: len(tierd.places("file")) == 2)
    with open(pool / "file", "r+b", buffering=0) as file:
        tierd.destroy("ssd")
        result = tierd.ctl("replace", "ssd")
        assert result.returncode == 0, result
        assert file.read() == DATA
        file.write(b"more")
    eventually(lambda: tierd.get("file") == DATA + b"more")
    tierd.await_safety()
    check_sound(tierd, "repaired")


def test_a_disk_is_not_replaced_under_a_program_that_writes_to_it(tierd, pool, either_way):
    tierd.start()
    with open(pool / "file", "wb", buffering=0) as file:
        file.write(DATA)
        plug_in = tierd.unplug("ssd")
        assert "has file open" in tierd.ctl("replace", "ssd").stderr
        plug_in()
        tierd.await_state("ssd", "online")
        file.write(DATA)
    assert tierd.get("file") == 2 * DATA
    tierd.destroy("ssd")
    eventually(lambda: "1  missing" in tierd.ctl("replace", "ssd").stdout, "the replacement")


def test_the_mount_outlasts_a_kill_amid_a_replacement(tierd, pool):
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    faults = Faults(tierd)
    tierd.start().destroy("hdd")
    with open(pool / "file", "wb", buffering=0) as file:
        with faults.paused("disk.replacing", lambda: tierd.ctl("replace", "hdd")):
            (pool / "later").write_bytes(DATA)
            tierd.kill()
        take_over(tierd)
        file.write(DATA)
    assert read_tree(pool) == {"file": DATA, "later": DATA}
    check_sound(tierd)


@pytest.mark.parametrize("step", ["disk.retired", "disk.forgotten"])
def test_the_mount_outlasts_a_kill_amid_the_removal_of_a_disk(tierd, pool, step):
    old, new = tierd.root("ssd"), tierd.folder / "new"
    new.mkdir()
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    tierd.config["tier ssd"]["path"] = [old, new]
    faults = Faults(tierd)
    tierd.start()
    with faults.paused(step, lambda: reload(tierd, new)):
        file = open(pool / "file", "wb", buffering=0)
        tierd.kill()
    with file:
        take_over(tierd)
        file.write(DATA)
    assert read_tree(pool) == {"file": DATA}
    check_sound(tierd)


def test_a_disk_cannot_leave_with_a_file_that_was_made_just_before_a_kill(tierd, pool):
    old, new = tierd.root("ssd"), tierd.folder / "new"
    new.mkdir()
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    tierd.config["tier ssd"]["path"] = [old, new]
    tierd.start()
    (pool / "file").write_bytes(DATA)
    tierd.kill()
    tierd.config["tier ssd"]["path"] = [new if (old / "file").exists() else old]
    assert "still holds files" in tierd.refusal()
    tierd.config["tier ssd"]["path"] = [old, new]
    take_over(tierd)
    assert read_tree(pool) == {"file": DATA}
