"""Disks are added, removed and replaced while the daemon runs."""
import concurrent.futures
import contextlib
import http.client
import shutil
import signal
import threading
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from faults import Faults
from harness import KB, MB, PATIENCE, begin_download, eventually, listed, noise, read_tree, run
from operations import check_clean
from problems import await_all_well, await_problem
from sickness import Patient, patient

FILES = {f"folder{n}/file": noise(10 * KB, n) for n in range(8)}


@pytest.fixture
def disks(tierd):
    """The two disks of the tier `hdd`, where every file is kept."""
    tierd.config["rule all"] = {"match": "**", "keep_on": "hdd"}
    return [tierd.root("hdd"), tierd.add_volume("hdd")]


def new_disk(tierd, name="new"):
    (tierd.folder / name).mkdir()
    return tierd.folder / name


def give(tierd, *paths, tier="hdd"):
    tierd.config[f"tier {tier}"]["path"] = list(paths)


def take(tierd, *paths, tier="hdd"):
    give(tierd, *paths, tier=tier)
    assert tierd.reload(), tierd.log


def refusal(tierd, *paths, tier="hdd"):
    """What tierd reload says to these paths. The config is then put back."""
    before, shown = listed(tierd.config[f"tier {tier}"]["path"]), paths_of(tierd, tier)
    give(tierd, *paths, tier=tier)
    tierd.write_config()
    result = run(tierd.binary, "reload", tierd.process.pid)
    give(tierd, *before, tier=tier)
    assert result.returncode == 1 and paths_of(tierd, tier) == shown, result
    return result.stderr


def paths_of(tierd, tier="hdd"):
    return [Path(volume["path"]) for volume in tierd.tier(tier)["volumes"]]


def fill(tierd):
    for path, data in FILES.items():
        tierd.put(path, data)
    tierd.await_safety()


def drain(tierd, disk):
    result = tierd.ctl("drain", disk)
    assert result.returncode == 0, result


def await_retirement(tierd, disk):
    eventually(lambda: f"{disk} has left the config, and is retired" in tierd.log, "the retirement")


def await_scans(tierd):
    eventually(lambda: not any(tier["scanning"] for tier in tierd.status()["tiers"]), "the scans")


def held_on(tierd, disk):
    targets = []
    for link in Path(f"/proc/{tierd.process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            targets.append(link.readlink())
    return [target for target in targets if target.is_relative_to(disk)]


def check_restart(tierd, files):
    assert tierd.served() == files
    tierd.await_tasks()
    tierd.restart()
    assert tierd.served() == files
    tierd.await_safety()
    tierd.settle()
    check_clean(tierd)


def is_somewhere(tierd, test, path):
    return any(test(root / path) for root in tierd.roots().values())


@pytest.mark.parametrize("first", [False, True])
def test_an_added_disk_brings_its_files_and_takes_new_ones(tierd, first):
    tierd.config["rule all"] = {"match": "**", "keep_on": "hdd"}
    old, new = tierd.root("hdd"), new_disk(tierd)
    (new / "found").write_bytes(b"found")
    fill(tierd.start())
    paths = [new, old] if first else [old, new]
    take(tierd, *paths)
    assert paths_of(tierd) == paths
    await_scans(tierd)
    assert tierd.places("found") == [f"hdd:{paths.index(new) + 1}"]
    assert f'tierd_volume_online{{tier="hdd",volume="{new}"}} 1' in tierd.request(
        "GET", "/metrics").body.decode()
    tierd.put("other/file", b"new")
    assert read_tree(new) == {"found": b"found", "other/file": b"new"}
    assert tierd.post("drain", volume="hdd:1").json["volume"] == str(paths[0])
    assert tierd.post("drain", volume="hdd:1", cancel=True).status == 202
    check_restart(tierd, {**FILES, "found": b"found", "other/file": b"new"})


def test_an_added_disk_does_not_open_up_the_root(tierd):
    old, new = tierd.root("ssd"), new_disk(tierd)
    old.chmod(0o700)
    new.chmod(0o755)
    take(tierd.start(), new, old, tier="ssd")
    await_scans(tierd)
    assert new.stat().st_mode & 0o777 == 0o700


def test_files_at_risk_get_their_copies_on_an_added_disk(tierd):
    del tierd.config["tier cold"]
    tierd.config["policy"].update(copies=2, copy_within=0)
    tierd.start().destroy("hdd")
    tierd.await_state("hdd", "offline")
    tierd.put("file", b"bytes")
    take(tierd, tierd.root("hdd"), new_disk(tierd))
    eventually(lambda: tierd.places("file") == ["ssd", "hdd:2"])
    tierd.await_safety()


def test_an_added_disk_of_a_watched_tier_is_watched_until_it_is_removed(tierd):
    tierd.config["tier hdd"].update(watch="yes")
    old, new = tierd.root("hdd"), new_disk(tierd)
    take(tierd.start(), old, new)
    await_scans(tierd)
    (new / "later").write_bytes(b"later")
    eventually(lambda: tierd.try_get("later").body == b"later")
    drain(tierd, new)
    take(tierd, old)
    eventually(lambda: not held_on(tierd, new))
    assert tierd.get("later") == b"later"


def test_a_path_that_cannot_be_enrolled_changes_nothing(tierd, disks):
    good, foreign, copy = (new_disk(tierd, name) for name in ("good", "foreign", "copy"))
    fill(tierd.start())
    (foreign / ".tierd").mkdir()
    (foreign / ".tierd/marker").write_text(f"tierd format 1\nstore {'a' * 32}\ntier {'b' * 32}\n")
    (copy / ".tierd").mkdir()
    shutil.copy(disks[0] / ".tierd/marker", copy / ".tierd")
    tierd.config["tier ssd"]["capacity"] = "5MB"
    for bad, words in [(tierd.folder / "absent", "mount or create it"), (foreign, "another store"),
                       (copy, "has the marker of"), (disks[0] / "folder0", "inside"),
                       (disks[0], "same place")]:
        assert words in refusal(tierd, *disks, good, bad)
        assert list(good.iterdir()) == []
    assert not held_on(tierd, foreign) and not held_on(tierd, copy)
    assert tierd.tier("ssd")["capacity"] == 10 * MB
    take(tierd, *disks, good)
    check_restart(tierd, FILES)


def test_a_disk_that_cannot_be_marked_takes_back_the_markers_before_it(tierd, disks):
    good, bad = new_disk(tierd, "good"), new_disk(tierd, "bad")
    (bad / ".tierd/marker.new").mkdir(parents=True)
    fill(tierd.start())
    assert "cannot write" in refusal(tierd, *disks, good, bad)
    assert not (good / ".tierd/marker").exists() and not held_on(tierd, good)
    check_restart(tierd, FILES)
    assert "retired" not in tierd.log_file.read_text()


def test_a_path_that_hangs_is_refused(tierd, disks):
    new = tierd.add_volume("hdd")
    with Patient(tierd, "hdd:3", "hung") as sick:
        give(tierd, *disks)
        fill(tierd.start())
        sick.strike()
        assert "not answered" in refusal(tierd, *disks, new)
        assert tierd.served() == FILES
        sick.release()
        take(tierd, *disks, new)
        tierd.stop()


def test_a_disk_that_hangs_is_removed(tierd, disks):
    tierd.config["policy"].update(copies=2, copy_within=0)
    with patient(tierd, "hdd:1", "hung") as sick:
        fill(tierd.start())
        sick.strike()
        sick.await_notice()
        take(tierd, disks[1])
        await_retirement(tierd, disks[0])
        tierd.await_safety()
        sick.release()
        eventually(lambda: not held_on(tierd, disks[0]))
        check_restart(tierd, FILES)


def test_reordered_lines_rename_the_disks(tierd, disks):
    fill(tierd.start())
    take(tierd, *reversed(disks))
    assert paths_of(tierd) == disks[::-1]
    assert tierd.post("drain", volume="hdd:1").json["volume"] == str(disks[1])
    drain(tierd, "hdd:1")
    assert read_tree(disks[0]) == FILES
    check_restart(tierd, FILES)


def test_a_disk_at_another_path_or_in_another_tier_needs_a_restart(tierd, disks):
    fill(tierd.start())
    moved = disks[1].rename(tierd.folder / "moved")
    assert "needs a restart" in refusal(tierd, disks[0], moved)
    moved.rename(disks[1])
    give(tierd, tierd.root("ssd"), disks[1], tier="ssd")
    assert "another tier needs a restart" in refusal(tierd, disks[0])


def test_a_disk_is_removed_only_once_it_is_drained(tierd, disks):
    fill(tierd.start())
    assert tierd.post("pin", path="folder0", tier="hdd").status == 202
    assert f"tierctl drain {disks[0]}" in refusal(tierd, disks[1])
    drain(tierd, disks[0])
    take(tierd, disks[1])
    await_retirement(tierd, disks[0])
    assert paths_of(tierd) == disks[1:] and not held_on(tierd, disks[0])
    assert tierd.post("pin", path="folder1", tier="hdd").status == 202
    assert tierd.post("rescan", volume=str(disks[0])).status == 400
    tierd.put("later", b"later")
    check_restart(tierd, {**FILES, "later": b"later"})
    assert [pin["tier"] for pin in tierd.start().api("/v1/pins")["pins"]] == ["hdd", "hdd"]


def test_a_removed_disk_can_be_unmounted_and_added_again(tierd, disks):
    with patient(tierd, "hdd:2") as disk:
        fill(tierd.start())
        drain(tierd, disks[1])
        take(tierd, disks[0])
        await_retirement(tierd, disks[1])
        eventually(lambda: run("umount", disk.root).returncode == 0, "the disk to be free")
        disk.unplug()
        disk.plug_in()
        take(tierd, *disks)
        assert tierd.volume("hdd:2")["state"] == "online"
        tierd.put("other/file", b"new")
        assert read_tree(disks[1]) == {"other/file": b"new"}
        check_restart(tierd, {**FILES, "other/file": b"new"})


def test_two_disks_that_hold_each_others_copies_cannot_both_go(tierd, disks):
    tierd.config["policy"].update(copies=2, copy_within=0)
    fill(tierd.start())
    new = new_disk(tierd)
    assert "still holds files" in refusal(tierd, new)
    assert list(new.iterdir()) == []
    take(tierd, disks[1], new)
    eventually(lambda: read_tree(new) == FILES)
    await_retirement(tierd, disks[0])
    assert tierd.delete("folder0/file") == 204
    assert "had left this store" in refusal(tierd, disks[1], new, disks[0])


def test_the_disk_that_stands_in_for_a_dead_one_cannot_go(tierd, disks):
    for volume in "hdd:1", "hdd:2":
        tierd.plant(volume, "file", b"bytes")
    tierd.start().destroy("hdd:1")
    tierd.await_state("hdd:1", "offline")
    assert f"{disks[1]} is no longer in the config, but still holds" in refusal(tierd, disks[0])
    assert tierd.get("file") == b"bytes"
    take(tierd, disks[1])
    check_restart(tierd, {"file": b"bytes"})


@pytest.mark.parametrize("kept", ["dead", "replaced"])
def test_a_start_keeps_the_only_copies_within_reach(tierd, disks, kept):
    for volume in "hdd:1", "hdd:2":
        tierd.plant(volume, "file", b"bytes")
    tierd.start().stop(), tierd.destroy("hdd:1")
    give(tierd, disks[0])
    said = tierd.fsck("--replace", disks[0]).stderr if kept == "replaced" else tierd.refusal()
    assert "no longer in the config, but still holds" in said
    give(tierd, *disks)
    assert tierd.start().get("file") == b"bytes"


def test_a_dead_disk_is_swapped_for_one_at_another_path(tierd, disks):
    tierd.config["policy"].update(copies=2, copy_within=0)
    fill(tierd.start())
    (disks[0] / "empty").mkdir()
    tierd.rescan()
    tierd.destroy("hdd:1")
    tierd.await_state("hdd:1", "offline")
    assert tierd.delete("folder0/file") == 204
    new = new_disk(tierd)
    take(tierd, new, disks[1])
    await_retirement(tierd, disks[0])
    files = {path: data for path, data in FILES.items() if path != "folder0/file"}
    eventually(lambda: all(len(tierd.places(path)) >= 2 for path in files))
    await_all_well(tierd)
    assert is_somewhere(tierd, Path.is_dir, "empty") and list(disks[0].iterdir()) == []
    check_restart(tierd, files)


def test_an_empty_folder_outlives_a_scan_that_comes_before_it_is_restored(tierd, disks):
    faults = Faults(tierd)
    (disks[0] / "empty").mkdir()
    tierd.start()
    with faults.paused("disk.retired", lambda: take(tierd, disks[1])):
        tierd.rescan()
    await_retirement(tierd, disks[0])
    assert is_somewhere(tierd, Path.is_dir, "empty")


def test_a_dead_disk_with_files_of_its_own_is_replaced_at_its_path(tierd, disks):
    tierd.config["policy"]["copy_within"] = 0
    tierd.config["rule twice"] = {"match": "folder*/**", "copies": 2}
    tierd.plant("hdd:1", "lost", b"lost")
    tierd.plant("hdd:1", "restored", b"restored", mtime=1000)
    (disks[0] / "empty").mkdir()
    (disks[0] / "link").symlink_to("target")
    fill(tierd.start())
    assert "works" in tierd.ctl("replace", disks[0]).stderr
    assert "name one disk" in tierd.ctl("replace", "hdd").stderr
    tierd.destroy("hdd:1")
    assert f"tierctl replace {disks[0]}" in await_problem(tierd, "volume_gone")["remedy"]
    assert f"tierctl replace {disks[0]}" in refusal(tierd, disks[1], new_disk(tierd))
    assert tierd.reload() and list(disks[0].iterdir()) == []
    tierd.plant("hdd:1", "restored", b"restored", mtime=1000)
    result = tierd.ctl("replace", disks[0])
    assert result.returncode == 1 and "1  missing" in result.stdout, result
    assert "missing: lost" in tierd.log and tierd.volume("hdd:1")["state"] == "online"
    assert is_somewhere(tierd, Path.is_dir, "empty")
    assert is_somewhere(tierd, Path.is_symlink, "link")
    tierd.await_safety()
    check_restart(tierd, {**FILES, "restored": b"restored"})


def test_a_disk_with_a_marker_replaces_none(tierd, disks):
    fill(tierd.start())
    plug_in = tierd.unplug("hdd:1")
    (disks[0] / ".tierd").mkdir()
    shutil.copy(disks[1] / ".tierd/marker", disks[0] / ".tierd")
    assert "has a marker" in tierd.ctl("replace", disks[0]).stderr
    tierd.await_state("hdd:1", "offline")
    disks[0].rename(tierd.folder / "stranger")
    assert "mount or create it" in tierd.ctl("replace", disks[0]).stderr
    plug_in()
    tierd.await_state("hdd:1", "online")
    check_restart(tierd, FILES)


@pytest.mark.parametrize("is_serving", [True, False])
def test_a_disk_that_has_been_replaced_is_not_taken_back(tierd, disks, is_serving):
    tierd.config["policy"].update(copies=2, copy_within=0)
    fill(tierd.start())
    plug_in = tierd.unplug("hdd:1")
    if is_serving:
        assert tierd.ctl("replace", disks[0]).returncode == 0
    else:
        tierd.stop(), tierd.fsck("--replace", disks[0]), tierd.start()
    tierd.await_safety()
    assert tierd.delete("folder0/file") == 204
    tierd.await_tasks()
    new = disks[0].rename(tierd.folder / "new")
    plug_in()
    eventually(lambda: "another tier is now in the place" in str(tierd.volume("hdd:1")))
    assert tierd.try_get("folder0/file").status == 404
    tierd.stop()
    assert "had left this store" in tierd.refusal()
    shutil.rmtree(disks[0])
    new.rename(disks[0])
    files = {path: data for path, data in FILES.items() if path != "folder0/file"}
    check_restart(tierd.start(), files)


def test_a_new_disk_that_cannot_be_marked_leaves_the_old_one_its_place(tierd, disks):
    fill(tierd.start())
    plug_in = tierd.unplug("hdd:1")
    (disks[0] / ".tierd/marker.new").mkdir(parents=True)
    assert "cannot write" in tierd.ctl("replace", disks[0]).stderr
    shutil.rmtree(disks[0])
    plug_in()
    tierd.await_state("hdd:1", "online")
    check_restart(tierd, FILES)


def test_a_file_system_that_has_died_is_replaced_at_its_mount_point(tierd, disks):
    tierd.config["policy"].update(copies=2, copy_within=0)
    with patient(tierd, "hdd:1", "dead") as sick:
        fill(tierd.start())
        sick.strike()
        sick.await_notice()
        assert tierd.ctl("replace", disks[0]).returncode == 1
        sick.unplug()
        result = tierd.ctl("replace", disks[0])
        assert result.returncode == 0, result
        await_all_well(tierd)
        check_restart(tierd, FILES)


@pytest.mark.parametrize("is_serving", [True, False])
@pytest.mark.parametrize("watch", ["no", "yes"])
def test_the_next_start_finishes_a_replacement_that_was_killed(tierd, disks, watch, is_serving):
    faults = Faults(tierd)
    tierd.config["tier ssd"]["watch"] = watch
    tierd.config["policy"].update(copies=2, copy_within=0)
    del tierd.config["rule all"]
    fill(tierd.start())
    tierd.stop()
    tierd.config["policy"]["copies"] = 1
    (tierd.root("ssd") / "link").symlink_to("target")
    tierd.start().destroy("ssd")
    if is_serving:
        faults.crash("disk.replacing", lambda: tierd.ctl("replace", "ssd"))
    else:
        tierd.stop(), (faults.folder / "crash-disk.marked").touch()
        assert tierd.fsck("--replace", "ssd").returncode == -signal.SIGKILL
    assert tierd.start().served() == FILES and is_somewhere(tierd, Path.is_symlink, "link")
    await_scans(tierd)
    check_restart(tierd, FILES)


def test_a_dry_run_leaves_a_replacement_that_was_killed_as_it_is(tierd):
    faults, disk = Faults(tierd), tierd.root("ssd")
    (disk / "link").symlink_to("target"), (disk / "empty").mkdir()
    tierd.start().stop(), tierd.destroy("ssd")
    (faults.folder / "crash-disk.marked").touch()
    assert tierd.fsck("--replace", "ssd").returncode == -signal.SIGKILL
    assert "nothing was changed" in tierd.fsck("--dry-run").stdout
    assert [path.name for path in disk.iterdir()] == [".tierd"]
    assert tierd.fsck().returncode == 0
    assert (disk / "link").is_symlink() and (disk / "empty").is_dir()


@pytest.mark.parametrize("step", ["admitted", "closing", "retired", "forgotten"])
def test_a_kill_in_the_middle_of_a_swap_loses_nothing(tierd, disks, step):
    faults = Faults(tierd)
    tierd.config["policy"].update(copies=2, copy_within=0)
    fill(tierd.start())
    give(tierd, new_disk(tierd), disks[1])
    tierd.write_config()
    faults.crash(f"disk.{step}", lambda: tierd.process.send_signal(signal.SIGHUP))
    tierd.start().await_safety()
    check_restart(tierd, FILES)


def test_a_disk_that_was_retiring_at_a_kill_brings_no_deleted_file_back(tierd, disks):
    faults = Faults(tierd)
    tierd.config["policy"].update(copies=2, copy_within=0)
    fill(tierd.start())
    with faults.paused("disk.forgotten", lambda: take(tierd, disks[1])):
        assert tierd.delete("folder0/file") == 204
        tierd.await_tasks()
        eventually(lambda: "reloaded" in tierd.log)
        tierd.kill()
    give(tierd, *disks)
    assert "had left this store" in tierd.refusal()
    for folder in disks[0].glob("folder*"):
        shutil.rmtree(folder)
    tierd.start().await_safety()
    check_restart(tierd, {path: data for path, data in FILES.items() if path != "folder0/file"})


def test_an_upload_keeps_its_disk_and_a_download_outlasts_it(tierd, disks):
    data = noise(30 * MB)
    tierd.plant("hdd:1", "large", data)
    tierd.start()
    download, head = begin_download(tierd, "large")
    upload = http.client.HTTPConnection(urlsplit(tierd.url).netloc, timeout=PATIENCE)
    upload.request("PUT", "/files/other/slow", data[:5 * MB], {"Content-Length": len(data)})
    eventually(lambda: list((disks[1] / ".tierd/staging").iterdir()), "the upload to begin")
    new = new_disk(tierd)
    assert "being written" in refusal(tierd, disks[0], new)
    assert not (new / ".tierd/marker").exists()
    take(tierd, *disks, new)
    drain(tierd, disks[0])
    take(tierd, disks[1], new)
    upload.send(data[5 * MB:])
    assert upload.getresponse().status == 201 and head + download.read() == data
    eventually(lambda: not held_on(tierd, disks[0]))
    check_restart(tierd, {"large": data, "other/slow": data})


def test_a_move_keeps_the_disk_that_it_goes_to(tierd):
    faults = Faults(tierd)
    tierd.start().put("file", b"bytes")
    with faults.paused("move.published", lambda: tierd.ask_move("file", "hdd")):
        assert "being written or moved" in refusal(tierd, new_disk(tierd))
    tierd.settle()
    assert tierd.tier_of("file") == "hdd"
    check_restart(tierd, {"file": b"bytes"})


def test_a_file_that_loses_its_other_copy_during_the_reload_keeps_the_disk(tierd, disks):
    faults = Faults(tierd)
    tierd.plant("hdd:1", "file", b"bytes")
    tierd.plant("hdd:2", "file", b"bytes")
    tierd.start()
    with faults.paused("disk.closing", lambda: refusal(tierd, disks[0])) as outcome:
        (disks[0] / "file").unlink()
        assert tierd.get("file") == b"bytes"
        eventually(lambda: len(tierd.places("file")) == 1)
    assert "still holds files, such as file" in outcome.result()
    check_restart(tierd, {"file": b"bytes"})


def test_disks_come_and_go_under_load(tierd, disks):
    tierd.config["policy"].update(copies=2, copy_within=0)
    tierd.start()
    stop = threading.Event()

    def work(client):
        files = {}
        for turn in range(10 ** 9):
            path = f"client{client}/folder{turn % 3}/file{turn % 7}"
            files[path] = noise(5 * KB, (client, turn))
            tierd.put(path, files[path])
            assert tierd.get(path) == files[path]
            if turn % 5 == 0:
                assert tierd.delete(path) == 204
                del files[path]
            if stop.is_set():
                return files

    with concurrent.futures.ThreadPoolExecutor() as pool:
        clients = [pool.submit(work, client) for client in range(3)]
        try:
            for turn in range(4):
                disks.append(new_disk(tierd, f"new{turn}"))
                take(tierd, *disks)
                assert tierd.post("drain", volume=str(disks[0])).status == 202
                give(tierd, *disks[1:])
                eventually(tierd.reload, "the disk to be removed")
                await_retirement(tierd, disks[0])
                shutil.rmtree(disks.pop(0))
        finally:
            stop.set()
    check_restart(tierd, dict(item for client in clients for item in client.result().items()))
