"""While state_dir is full, a call that fails has not happened, and reads go on."""
import errno
import os

import pytest

from dav_support import Dav
from disks import fill
from harness import eventually, read_tree, run

NAMES = ["single", "spared", "folder/inside"]
CALLS = {
    "create": lambda tierd, pool, name: (pool / f"{name}.new").write_bytes(b"new"),
    "mkdir": lambda tierd, pool, name: (pool / f"{name}.folder").mkdir(),
    "symlink": lambda tierd, pool, name: (pool / f"{name}.link").symlink_to("nowhere"),
    "unlink": lambda tierd, pool, name: (pool / name).unlink(),
    "rename": lambda tierd, pool, name: (pool / name).rename(pool / f"{name}.moved"),
    "link": lambda tierd, pool, name: os.link(pool / name, pool / f"{name}.linked"),
    "chmod": lambda tierd, pool, name: (pool / name).chmod(0o600),
    "overwrite": lambda tierd, pool, name: (pool / name).write_bytes(b"new"),
    "PUT": lambda tierd, pool, name: answer(tierd.try_put(name, b"new").status),
    "DELETE": lambda tierd, pool, name: answer(tierd.delete(name)),
    "MOVE": lambda tierd, pool, name: answer(Dav(tierd).move(name, f"{name}.moved")),
    "MKCOL": lambda tierd, pool, name: answer(tierd.request("MKCOL", f"/dav/{name}.dav").status),
}


def answer(status):
    if status >= 300:
        raise OSError(errno.ENOSPC if status == 507 else errno.EIO, str(status))


def describe(pool):
    return read_tree(pool), {path: path.lstat().st_mode for path in pool.rglob("*")}


@pytest.fixture
def state(tierd, pool, mount):
    folder, image = tierd.folder / "state", tierd.folder / "state.img"
    assert run("mkfs.ext4", "-q", "-m0", image, "16M").returncode == 0
    mount(folder, "-o", "loop", image)
    tierd.plant("ssd", "single", b"single"), tierd.plant("hdd", "spared", b"spared")
    tierd.plant("ssd", "folder/inside", b"inside")
    tierd.start().move("spared", "ssd")
    yield folder
    if tierd.process:
        tierd.stop()


def exhaust(tierd, state):
    """Until the catalog has used up its reserve and its log."""
    while fill(state) or tierd.post("pause").status < 300:
        pass


def plant_many(tierd):
    """So many that deleting them takes more room than the catalog's reserve."""
    for number in range(300):
        tierd.plant("hdd", f"folder/deep/{number}", b"deep")
    tierd.rescan(), tierd.restart()


@pytest.mark.parametrize("call", CALLS)
def test_a_call_happens_or_fails(tierd, pool, state, call):
    exhaust(tierd, state)
    for name in NAMES:
        before = describe(pool)
        try:
            CALLS[call](tierd, pool, name)
            assert describe(pool) != before
        except OSError as error:
            assert error.errno == errno.ENOSPC and describe(pool) == before
            assert call not in ("unlink", "DELETE")
    before = describe(pool)
    assert tierd.served() == before[0]
    tierd.kill(), (state / "hog").unlink(), tierd.start()
    assert describe(pool) == before and tierd.quarantined() == []


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_it_starts_and_serves_reads(tierd, pool, state, end):
    getattr(tierd, end)(), (state / "reserve").unlink(missing_ok=True), fill(state)
    tierd.plant("hdd", "added/meanwhile", b"added"), (tierd.root("ssd") / "single").unlink()
    expected = {"spared": b"spared", "folder/inside": b"inside", "added/meanwhile": b"added"}
    assert tierd.start().served() == read_tree(pool) == expected
    (state / "hog").unlink(), tierd.put("later", b"later"), tierd.restart()
    assert tierd.served() == {**expected, "later": b"later"}


def test_a_symlink_gets_no_copy_that_the_catalog_cannot_record(tierd, pool, state):
    (pool / "link").symlink_to("nowhere"), exhaust(tierd, state)
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    assert tierd.reload()
    eventually(lambda: "cannot get their copies" in tierd.log)
    (pool / "link").unlink(), (state / "hog").unlink(), tierd.rescan()
    assert "link" not in os.listdir(pool)


@pytest.mark.parametrize("is_noticed", [False, True])
def test_a_folder_is_deleted_by_webdav(tierd, pool, state, is_noticed):
    plant_many(tierd)
    exhaust(tierd, state) if is_noticed else fill(state)
    assert tierd.request("DELETE", "/dav/folder/").status == 204
    assert sorted(os.listdir(pool)) == ["single", "spared"]
    assert [read_tree(root / "folder") for root in tierd.roots().values()] == [{}] * 3
    tierd.kill(), (state / "hog").unlink(), tierd.start()
    assert sorted(tierd.served()) == ["single", "spared"] and tierd.quarantined() == []


@pytest.mark.parametrize("method, is_noticed", [
    ("MOVE", False), ("MOVE", True), ("COPY", False), ("COPY", True), ("rename", True)])
def test_nothing_makes_way_for_what_cannot_follow(tierd, pool, state, method, is_noticed):
    tierd.put("source/file", b"file"), (pool / "empty").mkdir()
    plant_many(tierd)
    exhaust(tierd, state) if is_noticed else fill(state)
    before = describe(pool)
    with pytest.raises(OSError):
        if method == "rename":
            os.rename(pool / "source", pool / "empty")
        else:
            answer(getattr(Dav(tierd), method.lower())("source/", "folder/"))
    assert describe(pool) == before


def test_a_tree_is_deleted_and_its_room_is_freed(tierd, pool, state):
    exhaust(tierd, state)
    (pool / "spared").unlink(), (pool / "folder/inside").unlink(), (pool / "folder").rmdir()
    assert os.listdir(pool) == ["single"] and tierd.copies("spared") == {}
