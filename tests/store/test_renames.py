"""A rename is one commit, which the volumes follow: at once, later, or after a crash."""
import pytest

from dav_support import Dav
from faults import Faults, steps_in_source
from harness import eventually, noise, read_tree
from operations import check_clean
from s3_support import Bucket, Proxy, answer, stall

FILES = {"a": "ssd", "b/c": "hdd", "b/d": "cold", "e": "cold"}


def prepare(tierd, folder="from"):
    """A file on each tier, and one with a spare."""
    for name, tier in FILES.items():
        tierd.put(f"{folder}/{name}", noise(5000, name)), tierd.move(f"{folder}/{name}", tier)
    tierd.move(f"{folder}/e", "ssd")


def tree(folder):
    return {f"{folder}/{name}": noise(5000, name) for name in FILES}


@pytest.fixture
def bucket(tierd):
    return Bucket(tierd.folder)


@pytest.fixture
def proxy(tierd, bucket):
    with Proxy() as proxy:
        tierd.use_bucket(bucket, endpoint=proxy.url, presign="no", retries=0)
        yield proxy


def test_the_work_of_a_rename_does_not_grow_with_the_folder(tierd):
    faults, dav = Faults(tierd), Dav(tierd)
    for count in [1, 1000]:
        for tier in tierd.roots():
            for number in range(count):
                tierd.plant(tier, f"{count}/{tier}/{number}", b"")
    tierd.start()
    small, large = [[event for event in faults.events(lambda: dav.move(name, f"{name} moved"))
                     if "catalog.db" not in event[1]] for name in ["1", "1000"]]
    assert len(small) == len(large) > 0 and len(tierd.listing("prefix=1000%20moved/")) == 3000
    assert not any((root / "1000").exists() for root in tierd.roots().values())


def test_a_stalled_bucket_holds_up_no_rename_and_catches_up(tierd, bucket, proxy):
    prepare(tierd.start())
    proxy.inject(stall, "PUT", times=None)
    assert Dav(tierd).move("from", "between") == Dav(tierd).move("between", "to") == 201
    assert tierd.served() == tree("to") and bucket.files() == ["from/b/d", "from/e"]
    proxy.heal()
    eventually(lambda: bucket.files() == ["to/b/d", "to/e"])
    assert tierd.served() == tree("to") and tierd.places("to/e") == ["ssd", "cold"]
    check_clean(tierd)


def test_an_old_name_is_used_again_while_its_object_still_has_it(tierd, bucket, proxy):
    prepare(tierd.start())
    proxy.inject(answer(500), "PUT", "/to/", times=None)
    assert Dav(tierd).move("from", "to") == 201
    tierd.put("from/b/d", b"another"), tierd.ask_move("from/b/d", "cold")
    proxy.heal(), tierd.await_state("cold", "online"), tierd.settle(), tierd.await_tasks()
    tierd.move("from/b/d", "cold"), tierd.kill()
    assert tierd.rebuild().served() == tree("to") | {"from/b/d": b"another"}


def test_two_folders_in_a_bucket_change_names(tierd, bucket, proxy):
    bucket.put("a/file", b"first"), bucket.put("b/file", b"second")
    faults, dav = Faults(tierd), Dav(tierd.start())
    proxy.inject(stall, "PUT", times=None)
    assert dav.move("a", "c") == 201
    eventually(lambda: faults.count("rekey.journaled"), "the bucket to be asked for the copy")
    assert dav.move("b", "a") == dav.move("c", "b") == 201
    assert tierd.served() == {"a/file": b"second", "b/file": b"first"}
    proxy.heal(), tierd.await_tasks()
    assert {key: bucket.get(key) for key in bucket.files()} == tierd.served() == {
        "a/file": b"second", "b/file": b"first"}


def test_a_rebuild_does_not_bring_back_the_names_that_a_bucket_still_has(tierd, bucket, proxy):
    prepare(tierd.start())
    proxy.inject(answer(500), "PUT", times=None)
    assert Dav(tierd).move("from", "to") == 201
    tierd.kill(), proxy.heal()
    assert tierd.rebuild().served() == tree("to")
    eventually(lambda: bucket.files() == ["to/b/d", "to/e"])


@pytest.mark.parametrize("then", ["it returns", "a restart", "a rebuild"])
def test_a_disk_that_was_away_follows_when_it_returns(tierd, then):
    tierd.plant("hdd", "from/file", b"bytes")
    tierd.start().move("from/file", "ssd")
    plug_in = tierd.unplug("hdd")
    tierd.rescan(), tierd.await_state("hdd", "offline")
    assert Dav(tierd).move("from", "to") == 201
    if then != "it returns":
        tierd.kill()
    plug_in()
    tierd.process or (tierd.start if then == "a restart" else tierd.rebuild)()
    eventually(lambda: read_tree(tierd.root("hdd")) == {"to/file": b"bytes"})
    assert tierd.served() == {"to/file": b"bytes"} and tierd.places("to/file") == ["ssd", "hdd"]


@pytest.mark.parametrize("recovery", ["start", "rebuild"])
@pytest.mark.parametrize("last_tier", ["a disk", "a bucket"])
def test_a_crash_at_every_step_leaves_the_folder_whole_under_one_name(tierd, last_tier, recovery):
    faults, dav = Faults(tierd), Dav(tierd)
    if last_tier == "a bucket":
        tierd.use_bucket(bucket := Bucket(tierd.folder), presign="no")

    def rename():
        assert dav.move(*names) == 201
        tierd.await_tasks()

    names = ["from", "to"]
    prepare(tierd.start())
    steps = [text for kind, text in faults.events(rename) if kind == "step"]
    kinds = ("rename.", "rekey.") if last_tier == "a bucket" else "rename."
    assert {step for step in steps_in_source() if step.startswith(kinds)} <= set(steps)
    names.reverse()
    for position, step in enumerate(steps):
        if not step.startswith(kinds) or (recovery, step) == ("rebuild", "rename.followed"):
            continue
        faults.crash(step, rename, steps[:position + 1].count(step))
        served = getattr(tierd, recovery)().served()
        assert served in (tree(names[0]), tree(names[1])), step
        if served == tree(names[1]):
            names.reverse()
        tierd.await_tasks()
        for path, data in served.items():
            tierd.await_copies(path, data)
        if last_tier == "a bucket":
            assert bucket.files() == [f"{names[0]}/b/d", f"{names[0]}/e"], step
    check_clean(tierd)


def test_losing_the_catalog_in_mid_rename_may_split_the_folder_but_loses_nothing(tierd):
    faults = Faults(tierd)
    prepare(tierd.start())
    faults.crash("rename.followed", lambda: Dav(tierd).move("from", "to"))
    served = {(path.partition("/")[2], data) for path, data in tierd.rebuild().served().items()}
    assert served == {(name, noise(5000, name)) for name in FILES}


@pytest.mark.parametrize("meanwhile", ["write", "delete", "rename", "rescan"])
def test_a_file_changes_while_its_object_gets_a_new_key(tierd, bucket, proxy, meanwhile):
    bucket.put("a/file", b"old")
    faults, dav = Faults(tierd), Dav(tierd.start())
    with faults.paused("rekey.published", lambda: dav.move("a", "b")):
        if meanwhile == "write":
            tierd.put("b/file", b"new")
        elif meanwhile == "delete":
            assert tierd.delete("b/file") == 204
        elif meanwhile == "rename":
            assert dav.move("b/file", "b/other") == 201
        else:
            assert tierd.post("rescan").status == 202
    files = {"write": {"b/file": b"new"}, "delete": {}, "rename": {"b/other": b"old"},
             "rescan": {"b/file": b"old"}}[meanwhile]
    eventually(lambda: bucket.files() == [path for path in files if files[path] == b"old"])
    tierd.await_tasks(), tierd.rescan(), tierd.stop()
    assert tierd.rebuild().served() == files and "quarantine" not in str(bucket.keys())
