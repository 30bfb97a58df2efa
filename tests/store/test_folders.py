"""Folders: their times, where they exist, and what new files take from them."""
import os
import stat
from xml.etree import ElementTree

import pytest

from dav_support import Dav
from harness import need_root, run
from s3_support import Bucket

LONG_AGO = 1_000_000_000


def shown_time(tierd, folder):
    reply = Dav(tierd)("PROPFIND", folder, Depth="0")
    return ElementTree.fromstring(reply.body).findtext(".//{DAV:}getlastmodified")


@pytest.fixture
def aged(tierd):
    """Running. An old folder has a file on each of two tiers."""
    for tier in ["ssd", "hdd"]:
        file = tierd.plant(tier, f"shows/one/{tier}", b"episode")
        for folder in [file.parent, file.parent.parent]:
            os.utime(folder, (LONG_AGO, LONG_AGO))
    return tierd.start()


def test_a_move_changes_no_folders_time_and_leaves_no_empty_folder(aged):
    before = shown_time(aged, "shows/one")
    aged.move("shows/one/ssd", "hdd"), aged.move("shows/one/hdd", "cold")
    assert os.listdir(aged.root("ssd")) == [".tierd"]
    assert {(aged.root(tier) / folder).stat().st_mtime for tier in ["hdd", "cold"]
            for folder in ["shows", "shows/one"]} == {LONG_AGO}
    aged.restart()
    assert shown_time(aged, "shows/one") == before and "2001" in before


@pytest.mark.parametrize("change", [
    lambda dav: dav("PUT", "shows/one/new", b"new"),
    lambda dav: dav("DELETE", "shows/one/hdd"),
    lambda dav: dav.move("shows/one/hdd", "elsewhere"),
    lambda dav: dav.mkcol("shows/one/extras"),
    lambda dav: (dav.tierd.plant("cold", "shows/one/new", b"new"), dav.tierd.rescan()),
], ids=["put", "delete", "rename", "new folder", "another program"])
def test_a_real_change_advances_the_folders_time(aged, change):
    change(Dav(aged))
    for _ in range(2):
        assert "2001" not in shown_time(aged, "shows/one")
        aged.restart()


def test_an_empty_folder_outlasts_moves_and_a_rebuild(tierd):
    tierd.use_bucket(Bucket(tierd.folder))
    dav = Dav(tierd.start())
    dav.mkcol("made"), dav.mkcol("emptied"), tierd.put("emptied/file", b"x")
    tierd.move("emptied/file", "cold"), tierd.delete("emptied/file")
    tierd.kill(), tierd.rebuild()
    assert dav.tree() == {"emptied/": None, "made/": None}


@pytest.mark.parametrize("folder_on", ["ssd", "hdd"])
def test_new_files_and_folders_inherit_from_the_folder_that_users_see(tierd, folder_on):
    need_root()
    shared = tierd.root(folder_on) / "shared"
    shared.mkdir(), os.chown(shared, 1000, 2000), shared.chmod(0o2770)
    assert run("setfacl", "-m", "d:g:3000:rwx", shared).returncode == 0
    tierd.start().put("shared/file", b"x"), tierd.put("shared/implied/file", b"x")
    Dav(tierd).mkcol("shared/made")
    for name in ["file", "implied", "implied/file", "made"]:
        path = next(path for root in tierd.roots().values()
                    if (path := root / "shared" / name).exists())
        assert (path.stat().st_uid, path.stat().st_gid) == (1000, 2000), name
        assert bool(path.stat().st_mode & stat.S_ISGID) == path.is_dir(), name
        acl = run("getfacl", "-n", path).stdout
        assert "\ngroup:3000:rwx" in acl and ("default:group:3000:rwx" in acl) == path.is_dir()
    assert stat.S_IMODE((tierd.root("ssd") / "shared").stat().st_mode) == 0o2770
