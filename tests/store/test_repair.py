"""Tools for a bad day: fsck, the rebuild, the scrub and the backup."""
import http.client
import json
import shutil

import pytest

from harness import MB, eventually, flip_bit, noise


def findings(result):
    return {(finding["kind"], finding["path"]) for finding in json.loads(result.stdout)["findings"]}


def snapshot(tierd):
    return {file: file.read_bytes() for root in tierd.roots().values() for file in root.rglob("*")
            if file.is_file()}


@pytest.fixture
def stocked(tierd):
    """Stopped, with a file on each tier that is named after it."""
    tierd.start()
    for tier in tierd.roots():
        tierd.put(f"on/{tier}", noise(MB, tier)), tierd.move(f"on/{tier}", tier)
    tierd.stop()
    return tierd


def assert_whole(tierd):
    assert {entry["path"]: entry["tier"] for entry in tierd.start().listing()} == {
        f"on/{tier}": tier for tier in tierd.roots()}
    for tier in tierd.roots():
        assert tierd.get(f"on/{tier}") == noise(MB, tier) and tierd.stat(f"on/{tier}")["checksum"]


def test_fsck_reports_in_a_dry_run_and_then_repairs(stocked):
    tierd = stocked
    clean = tierd.fsck()
    assert (clean.returncode, clean.stdout) == (0, "3 files, 0 problems.\n")
    (tierd.root("ssd") / "on/ssd").unlink()
    tierd.plant("ssd", "on/hdd", b"older", mtime=1e9), tierd.plant("hdd", "new\x1b[2J", b"new")
    tierd.plant("hdd", ".tierd/staging/0123456789abcdef-1.stage", b"half")
    expected = {("missing", "on/ssd"), ("conflict", "on/hdd"), ("new", "new\x1b[2J"),
                ("interrupted", ".tierd")}
    before = snapshot(tierd)
    words = tierd.fsck("--dry-run").stdout
    assert "DRY RUN" in words and "\x1b" not in words
    assert findings(tierd.fsck("-n", "--json")) == expected and snapshot(tierd) == before
    repair = tierd.fsck("--json")
    assert (repair.returncode, findings(repair)) == (1, expected)
    assert tierd.quarantined() == [b"older"] and tierd.temporaries() == []
    again = tierd.fsck("--json")
    assert (again.returncode, findings(again)) == (0, set())


def test_fsck_reads_the_bytes_unless_told_not_to(stocked):
    flip_bit(stocked.root("hdd") / "on/hdd")
    assert stocked.fsck("--quick").returncode == 0
    for options in [[], ["--quick"]]:
        result = stocked.fsck("--json", *options)
        assert (result.returncode, findings(result)) == (1, {("damaged", "on/hdd")})


@pytest.mark.parametrize("fate", ["deleted", "emptied", "overwritten", "holed", "folder gone"])
def test_a_lost_or_corrupt_catalog_is_named_and_rebuilt(stocked, fate):
    tierd, catalog = stocked, stocked.folder / "state/catalog.db"
    old = catalog.read_bytes()
    if fate == "deleted":
        catalog.unlink()
    elif fate == "folder gone":
        shutil.rmtree(catalog.parent)
    else:
        catalog.write_bytes({"emptied": b"", "overwritten": noise(len(old)),
                             "holed": old[:4096] + noise(len(old) - 4096)}[fate])
    before = snapshot(tierd)
    assert "tierd fsck --rebuild" in tierd.refusal(1)
    assert "tierd fsck --rebuild" in tierd.fsck().stderr
    assert tierd.fsck("--rebuild").returncode == 0
    assert snapshot(tierd) == before
    assert_whole(tierd)


def test_a_rebuild_refuses_while_a_tier_is_missing(stocked):
    away = stocked.root("hdd").rename(stocked.folder / "away")
    stocked.root("hdd").mkdir()
    result = stocked.fsck("--rebuild")
    assert result.returncode == 1 and "tier hdd is missing" in result.stderr
    assert findings(stocked.fsck("--json")) == {("unreadable", ".")}
    away.rename(stocked.root("hdd"))
    assert_whole(stocked)


def test_a_dead_disk_is_replaced_by_one_restored_from_a_backup(stocked):
    dead = stocked.root("hdd").rename(stocked.folder / "dead")
    shutil.copytree(dead, stocked.root("hdd"), ignore=shutil.ignore_patterns(".tierd"))
    assert stocked.fsck("--replace", "hdd").returncode == 0
    assert_whole(stocked)


def test_a_dead_disk_is_replaced_by_an_empty_one_and_the_losses_are_listed(stocked):
    shutil.rmtree(stocked.root("hdd")), stocked.root("hdd").mkdir()
    assert findings(stocked.fsck("--replace", "hdd", "--json")) == {("missing", "on/hdd")}
    assert stocked.start().tier("hdd")["state"] == "online"


def test_an_old_backup_of_the_catalog_catches_up_with_the_tiers(stocked):
    tierd = stocked.start()
    tierd.post("pin", path="on/ssd", tier="ssd")
    backup = tierd.request("GET", "/v1/backup").body
    tierd.put("later", b"later"), tierd.put("on/hdd", b"rewritten"), tierd.move("on/cold", "hdd")
    tierd.stop()
    assert [file.name for file in (tierd.folder / "state").glob("*.db*")] == ["catalog.db"]
    (tierd.folder / "state/catalog.db").write_bytes(backup)
    tierd.start()
    assert [tierd.get(path) for path in ["later", "on/hdd", "on/cold"]] == [
        b"later", b"rewritten", noise(MB, "cold")]
    assert tierd.explain("on/ssd")["held_by"] == "pin" and tierd.quarantined() == []


def test_the_scrub_reports_a_flipped_bit_and_the_file_is_neither_served_nor_moved(stocked):
    tierd, file = stocked, stocked.root("hdd") / "on/hdd"
    tierd.config["server"]["scrub_interval"] = "1s"
    flip_bit(file)
    tierd.start()
    eventually(lambda: tierd.tier("hdd")["damaged"] == 1 and "damaged: on/hdd" in tierd.log
               and tierd.explain("on/hdd")["held_by"] == "damage")
    assert tierd.try_get("on/hdd").json["error"] == "damaged"
    assert tierd.ask_move("on/hdd", "cold").json["error"] == "damaged"
    flip_bit(file)  # as a restore from a backup would
    eventually(lambda: tierd.tier("hdd")["damaged"] == 0 and not tierd.stat("on/hdd")["damaged"])
    assert tierd.get("on/hdd") == noise(MB, "hdd")


def test_a_damaged_file_can_be_accepted_as_it_is(stocked):
    file = stocked.root("hdd") / "on/hdd"
    flip_bit(file)
    stocked.start().scrub()
    file.touch()
    stocked.rescan()
    assert stocked.get("on/hdd") == file.read_bytes()


@pytest.mark.parametrize("noticed_by", ["a read", "a move"])
def test_corruption_is_caught_without_a_scrub(stocked, noticed_by):
    flip_bit(stocked.root("hdd") / "on/hdd")
    stocked.start()
    if noticed_by == "a read":
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            stocked.get("on/hdd")
    else:
        assert not stocked.try_move("on/hdd", "ssd")
    eventually(lambda: stocked.stat("on/hdd")["damaged"])
    assert list(stocked.copies("on/hdd")) == ["hdd"]


@pytest.mark.parametrize("noticed_by", ["the scrub", "a move"])
@pytest.mark.parametrize("bad", ["ssd", "cold"])
def test_a_second_copy_repairs_and_is_never_overwritten_by_the_corrupt_one(tierd, bad, noticed_by):
    data = noise(MB)
    for tier in ["ssd", "cold"]:
        tierd.plant(tier, "file", data, mtime=1e9)
    tierd.start()
    flip_bit(tierd.root(bad) / "file")
    if noticed_by == "the scrub":
        tierd.scrub()
        assert tierd.status()["findings"]["repaired"] == len(tierd.quarantined()) == 1
    else:
        tierd.try_move("file", "cold")
    assert tierd.get("file") == data and list(tierd.copies("file").values()) == [data]


def test_the_scrub_is_throttled_gives_adopted_files_checksums_and_resumes(tierd):
    tierd.config["server"]["scrub_bandwidth"] = "200kB/s"
    tierd.plant("cold", "a", b"small"), tierd.plant("cold", "b", noise(30 * MB))
    assert tierd.start().stat("a")["checksum"] is None
    tierd.post("scrub")
    eventually(lambda: tierd.stat("a")["checksum"] and tierd.status()["scrub"]["files"])
    status = tierd.status()
    assert status["scrub"]["running"] and status["scrub"]["bytes"] < 200e3 * status["uptime"] + MB
    tierd.stop()
    tierd.config["server"]["scrub_bandwidth"] = "1GB/s"
    tierd.start()
    eventually(lambda: tierd.stat("b")["checksum"] and tierd.status()["scrub"]["finished"])
