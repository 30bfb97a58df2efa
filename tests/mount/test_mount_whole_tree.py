"""`copies = 2` covers the whole tree, on different drives; and names that clash between disks."""
import json
import os
import shutil
import stat

import pytest

from harness import entries_below, eventually, run


def describe(pool):
    """All that a person would miss."""
    def entry(path):
        status = path.lstat()
        content = (os.readlink(path) if path.is_symlink()
                   else path.read_bytes() if stat.S_ISREG(status.st_mode) else None)
        names = os.listxattr(path, follow_symlinks=False)
        return (status.st_mode, status.st_uid, status.st_gid, content,
                {name: os.getxattr(path, name) for name in names if name.startswith("user.")})

    return {str(path.relative_to(pool)): entry(path) for path in [pool, *entries_below(pool)]}


def grow_tree(pool):
    for folder in ["mail/new", "mail/tmp", "private", "emptied"]:
        (pool / folder).mkdir(parents=True)
    (pool / "private/key").write_bytes(b"key"), (pool / "emptied/file").write_bytes(b"gone")
    (pool / "mail/current").symlink_to("new"), os.mkfifo(pool / "pipe")


def alter_tree(pool):
    pool.chmod(0o750), (pool / "private").chmod(0o700), (pool / "private/key").chmod(0o400)
    (pool / "mail/tmp").chmod(0o1777), os.setxattr(pool / "mail/new", "user.note", b"kept")
    (pool / "emptied/file").unlink(), (pool / "mail/current").rename(pool / "current")
    if os.geteuid() == 0:
        os.chown(pool / "private", 1234, 5678), os.lchown(pool / "current", 1234, 5678)


@pytest.fixture
def doubled(tierd):
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    return tierd


@pytest.mark.parametrize("meanwhile", ["nothing", "the second disk is away"])
def test_the_tree_outlasts_the_ssd_and_the_catalog(doubled, pool, meanwhile):
    del doubled.config["tier cold"]
    doubled.start(), grow_tree(pool), doubled.await_safety()
    if meanwhile == "nothing":
        alter_tree(pool)
    else:
        plug_in = doubled.unplug("hdd")
        doubled.await_state("hdd", "offline"), alter_tree(pool), plug_in()
        doubled.await_state("hdd", "online")
        eventually(lambda: (doubled.root("hdd") / "private/key").stat().st_mode & 0o777 == 0o400)
        doubled.rescan()
    doubled.await_safety(), doubled.await_tasks()
    before = describe(pool)
    doubled.kill(), doubled.destroy("ssd"), doubled.rebuild("--replace", "ssd")
    assert describe(pool) == before
    doubled.await_safety(), doubled.kill(), doubled.destroy("hdd")
    doubled.rebuild("--replace", "hdd")
    assert describe(pool) == before


def test_modes_that_were_set_on_one_disk_reach_the_others(doubled, pool):
    file = doubled.plant("ssd", "private/key", b"key")
    doubled.plant("hdd", "private/other", b""), file.parent.chmod(0o700)
    doubled.start().await_safety()
    file.chmod(0o600), doubled.rescan(), doubled.await_safety()
    doubled.kill(), doubled.destroy("ssd"), doubled.rebuild("--replace", "ssd")
    modes = [stat.S_IMODE((pool / name).stat().st_mode) for name in ["private", "private/key"]]
    assert modes == [0o700, 0o600]


def test_a_symlink_and_an_empty_folder_are_at_risk_until_they_have_their_copies(doubled, pool):
    doubled.config["policy"]["copy_within"] = "1h"
    doubled.start(), (pool / "link").symlink_to("nowhere"), (pool / "folder").mkdir()
    assert doubled.status()["at_risk"] == 2
    doubled.restart(), doubled.await_safety()
    assert sorted(os.listdir(doubled.root("hdd"))) == [".tierd", "folder", "link"]
    (pool / "link").unlink(), (pool / "folder").rmdir()
    assert os.listdir(doubled.root("hdd")) == [".tierd"]


def test_a_drain_leaves_a_symlink_its_copies(doubled, pool):
    doubled.start(), (pool / "link").symlink_to("nowhere"), doubled.await_safety()
    assert doubled.ctl("drain", "hdd").returncode == 0
    eventually(lambda: [name for name, root in doubled.roots().items()
                        if (root / "link").is_symlink()] == ["ssd", "cold"])


def test_a_rebuild_names_what_it_could_not_bring_back(tierd, pool):
    tierd.plant("hdd", "safe", b"safe")
    tierd.start(), tierd.put("lost", b"lost"), tierd.put("moved", b"moved"), tierd.put("old", b"")
    (pool / "folder").mkdir(), (pool / "link").symlink_to("safe")
    tierd.move("moved", "cold"), tierd.delete("old"), tierd.stop()
    tierd.destroy("ssd"), shutil.rmtree(tierd.folder / "state")
    result = tierd.fsck("--rebuild", "--replace", "ssd", "--json")
    assert result.returncode == 1
    assert {finding["path"] for finding in json.loads(result.stdout)["findings"]
            if finding["kind"] == "missing"} == {"lost", "folder", "link"}


def test_status_says_when_copies_share_a_drive_and_another_drive_ends_that(doubled, mount):
    doubled.start().put("a", b"bytes"), doubled.await_safety()
    assert doubled.status()["same_drive"] == 1 and "share a drive" in doubled.ctl("status").stdout
    doubled.stop()
    image, root = doubled.folder / "image", doubled.add_volume("hdd")
    assert run("mkfs.ext4", "-q", image, "32M").returncode == 0
    mount(root, "-o", "loop", image)
    doubled.start().put("b", b"bytes"), doubled.await_safety()
    assert doubled.places("b") == ["ssd", "hdd:2"]
    eventually(lambda: "hdd:2" in doubled.places("a") and doubled.status()["same_drive"] == 0)


@pytest.mark.parametrize("file_on, folder_on", [("ssd", "hdd"), ("hdd", "ssd")])
@pytest.mark.parametrize("name", ["notes", "é" * 127])
def test_a_file_and_a_folder_of_one_name_are_both_reachable(tierd, pool, file_on, folder_on, name):
    tierd.plant("cold", "notes.conflict", b"taken")
    tierd.plant(file_on, name, b"file"), tierd.plant(folder_on, f"{name}/a", b"inside")
    tierd.start()
    [moved] = set(os.listdir(pool)) - {name, "notes.conflict"}
    assert len(os.listdir(pool)) == 3 and tierd.status()["findings"]["conflict"] == 1
    assert (pool / moved).read_bytes() == b"file" and (pool / name / "a").read_bytes() == b"inside"
    assert f"is now {moved}" in tierd.log
