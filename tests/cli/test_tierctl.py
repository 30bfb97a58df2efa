"""tierctl against a real daemon."""
import contextlib
import json
import os
import pty
import re
import signal
import sqlite3
import subprocess

import pytest

from ctl_support import TIERCTL, TOKEN, commands, fails, ok
from harness import (MB, PATIENCE, SOURCE, eventually, flip_bit, make_certificate, noise,
                     read_tree, run)
from s3_support import Bucket

NAMES = ["a b", "$HOME", "100%", "a+b", "#1?x=y", "'\"", "two\nlines", "-r", "é" * 127,
         os.fsdecode(b"latin-\xe9"), "\x1b[2Jclear", "\u202egnp.exe"]


def data(tierd, *arguments):
    return json.loads(ok(tierd.ctl(*arguments, "--json")))


def spawn(url, *arguments, **options):
    return subprocess.Popen([TIERCTL, "--url", url, *arguments], **options)


# Usage.

def test_no_daemon(tierd):
    tierd.start().stop()
    assert f"cannot reach tierd at {tierd.url}" in fails(tierd.ctl("status"))


def test_the_manuals_have_every_command_and_option():
    manual = (SOURCE / "man/tierctl.1").read_text().replace("\\-", "-")
    page = (SOURCE / "docs/tierctl.md").read_text()
    for command in commands():
        assert f"\\fB{command}\\fR" in manual and f"`{command}" in page
        for option in re.findall(r"--[a-z-]+", ok(run(TIERCTL, command, "--help"))):
            assert option in manual and option in page


# Files.

def test_a_file_goes_in_and_out(tierd, here):
    content = noise(3 * MB)
    (here / "a").write_bytes(content)
    tierd.start()
    assert "Stored 1 file, 3.00 MB" in ok(tierd.ctl("put", "a"))
    ok(tierd.ctl("put", "a", "/into/"))
    ok(tierd.ctl("put", "./a", "as/b"))
    assert [file["path"] for file in tierd.listing()] == ["a", "as/b", "into/a"]

    (here / "a").write_bytes(b"old")
    (here / "a").chmod(0o600)
    (here / "d").mkdir()
    for arguments in [["a"], ["as/b"], ["as/b", "c"], ["as/b", "d"]]:
        ok(tierd.ctl("get", *arguments))
    assert read_tree(here) == {name: content for name in ["a", "b", "c", "d/b"]}
    assert (here / "a").stat().st_mode & 0o777 == 0o600
    assert (here / "c").stat().st_mtime == pytest.approx(tierd.stat("as/b")["mtime"], abs=0.01)

    assert tierd.stat("a")["checksum"] in ok(tierd.ctl("stat", "a"))
    assert "-r takes" in fails(tierd.ctl("rm", "as"))
    assert "no file nope" in fails(tierd.ctl("rm", "nope", "a"))
    assert data(tierd, "rm", "-r", "as", "into")["files"] == 2
    assert tierd.listing() == []


@pytest.mark.parametrize("size", [0, 15 * MB])
def test_pipes(tierd, size):
    tierd.start()
    command = [TIERCTL, "--url", tierd.url]
    subprocess.run([*command, "put", "-", "piped"], input=noise(size), check=True)
    for output in ["-", "/dev/stdout"]:
        assert subprocess.check_output([*command, "get", "piped", output, "--json"]) == noise(size)


def test_a_tree_of_odd_names_round_trips(tierd, here):
    files = {f"{name}/{name}": noise(100 * i) for i, name in enumerate(NAMES)}
    for path, content in files.items():
        (here / "up" / path).parent.mkdir(parents=True)
        (here / "up" / path).write_bytes(content)
    (here / "secret").write_bytes(b"secret")
    (here / "up/link").symlink_to("../secret")
    (here / "up/loop").symlink_to("..")
    os.mkfifo(here / "up/fifo")
    tierd.start()
    tierd.put("upper", b"only shares a prefix")

    report = data(tierd, "put", "-r", "up")
    assert (report["files"], report["skipped"]) == (len(files), 3)
    assert "symlink" in fails(tierd.ctl("put", "up/link"))
    ok(tierd.ctl("get", "-r", "up", "down/deep"))
    assert read_tree(here / "down/deep") == files

    listing = ok(tierd.ctl("ls", "-r", "up"))
    assert len(listing.splitlines()) == len(files)
    assert "\x1b" not in listing and "\u202e" not in listing and "latin-\\xe9" in listing
    assert ok(tierd.ctl("--json", "ls", "-r")).isascii()
    for path in files:
        for words in [["stat"], ["explain"], ["pin"], ["unpin"]]:
            assert "\x1b" not in ok(tierd.ctl(*words, "--", f"up/{path}"))
        ok(tierd.ctl("mv-tier", f"up/{path}", "cold"))
    assert "\x1b" not in ok(tierd.ctl("moves"))
    ok(tierd.ctl("rm", "-r", "up"))
    assert [file["path"] for file in tierd.listing()] == ["upper"]


def test_only_what_has_changed_is_sent_again(tierd, here):
    def counts(*words):
        report = data(tierd, *words, "-r", "--skip-unchanged")
        return report["files"], report["unchanged"]

    files = {f"{number % 3}/{number}": noise(number) for number in range(40)}
    for path, content in files.items():
        (here / "up" / path).parent.mkdir(parents=True, exist_ok=True)
        (here / "up" / path).write_bytes(content)
    tierd.start()
    for words, folder in [(["put", "up"], here / "up"), (["get", "up", "down"], here / "down")]:
        assert [counts(*words), counts(*words)] == [(40, 0), (0, 40)]
        for path in ["0/3", "1/4"]:
            os.utime(folder / path, (1, len(folder.name)))
        flip_bit(folder / "0/3")
        (folder / "2/5").write_bytes(folder.name.encode())
        assert counts(*words) == (2, 38)
    assert read_tree(here / "down") == read_tree(here / "up") != files


def test_a_file_with_no_checksum_is_known_by_its_time(tierd, here):
    os.utime(tierd.plant("cold", "d/a", b"bytes"), ns=(0, 1_600_000_000_123_456_789))
    ok(tierd.start().ctl("get", "-r", "d"))
    assert (here / "d/a").stat().st_mtime == pytest.approx(1_600_000_000.123456789, abs=1e-5)
    for command in ["put", "get"]:
        assert data(tierd, command, "-r", "d", "--skip-unchanged")["unchanged"] == 1


def test_of_two_sources_for_one_place_the_later_wins(tierd, here):
    for folder, content in [("a", noise(5 * MB)), ("b", b"later")]:
        (here / folder).mkdir()
        (here / folder / "x").write_bytes(content)
    ok(tierd.start().ctl("put", "a/x", "b/x", "one/"))
    ok(tierd.ctl("put", "-r", "a/.", "b/x", "two/"))
    assert [file["size"] for file in tierd.listing()] == [5, 5]


def test_get_reads_straight_from_a_bucket(tierd, here):
    tierd.use_bucket(Bucket(tierd.folder))
    tierd.start().put("a b+c", noise(MB))
    ok(tierd.ctl("mv-tier", "a b+c", "cold"))
    # The bucket would refuse a presigned URL that came with a token.
    ok(tierd.ctl("get", "a b+c", env={**os.environ, "TIERD_TOKEN": TOKEN}))
    assert read_tree(here) == {"a b+c": noise(MB)}


def test_ls_pages_through_a_folder(tierd):
    for i in range(1100):
        tierd.plant("cold", os.fsdecode(b"many/\xff%04d" % i), b"")
    tierd.plant("hdd", "top", b"12345")
    tierd.start()
    assert len({file["encoded_path"] for file in data(tierd, "ls", "many")["files"]}) == 1100
    assert re.fullmatch(r"-.* many/\nhdd +5 B .* top\n", ok(tierd.ctl("ls")))
    assert [file["tier"] for file in data(tierd, "ls", "top")["files"]] == ["hdd"]
    assert "no file or folder man" in fails(tierd.ctl("ls", "man"))


def test_one_failure_does_not_stop_a_tree(tierd, here):
    tierd.config["server"]["max_upload"] = "1MB"
    for name, size in [("a", 10), ("big", 5 * MB), ("c", 10)]:
        (here / name).write_bytes(noise(size))
    result = tierd.start().ctl("put", "-r", ".", "--json")
    assert "max_upload" in fails(result)
    assert [failure["path"] for failure in json.loads(result.stdout)["failures"]] == ["./big"]
    assert [file["path"] for file in tierd.listing()] == ["a", "c"]


def test_a_file_that_changes_while_it_is_read_is_not_stored(tierd, here):
    tierd.config["tier hdd"].update(throttle="yes", bandwidth="500kB/s")
    (here / "a").write_bytes(bytes(60 * MB))
    put = spawn(tierd.start().url, "put", "a", stderr=subprocess.PIPE, text=True)
    eventually(tierd.temporaries)
    os.utime(here / "a", (1, 1))
    tierd.config["tier hdd"]["throttle"] = "no"
    assert tierd.reload()
    assert "changed while it was read" in put.communicate(timeout=PATIENCE)[1]
    assert put.returncode == 1 and tierd.listing() == []


def test_a_failed_get_keeps_what_was_there(tierd, here):
    tierd.start().put("a", noise(3 * MB))
    flip_bit(tierd.root("ssd") / "a")
    (here / "a").write_bytes(b"precious")
    fails(tierd.ctl("get", "a"))
    fails(tierd.ctl("get", "-r", "nope"))
    assert os.listdir(here) == ["a"] and read_tree(here) == {"a": b"precious"}


def test_a_full_output_is_a_failure(tierd):
    tierd.start().put("a", b"bytes")
    for words in [["get", "a", "-"], ["status"]]:
        with open("/dev/full", "wb") as full:
            assert spawn(tierd.url, *words, stdout=full).wait(PATIENCE) == 1


def test_progress_shows_on_a_terminal_and_ctrl_c_leaves_nothing(tierd, here):
    tierd.config["tier cold"].update(throttle="yes", bandwidth="300kB/s")
    tierd.plant("cold", "slow\x1b[31m", bytes(40 * MB))
    ours, theirs = pty.openpty()
    get = spawn(tierd.start().url, "get", "-r", "/", stderr=theirs,
                env={**os.environ, "TERM": "xterm"},
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    os.close(theirs)
    with open(ours, "rb", buffering=0) as terminal:
        drawn = b""
        while b"% of 40.0 MB" not in drawn:  # a read fails once tierctl has ended
            drawn += terminal.read(1000)
        assert len(os.listdir(here)) == 1
        get.send_signal(signal.SIGINT)
        assert get.wait(PATIENCE) == -signal.SIGINT
    assert b"slow" in drawn and b"\x1b[31m" not in drawn
    assert os.listdir(here) == []


# Administration.

def test_the_check_follows_a_tier_that_leaves_and_returns(tierd):
    assert ok(tierd.start().ctl("status", "--check")) == "No problem found.\n"
    tierd.root("hdd").rename(tierd.folder / "away")
    tierd.ctl("rescan")
    eventually(lambda: tierd.ctl("status", "--check", "-q").returncode == 1)
    assert "hdd is offline: " in tierd.ctl("status", "--check").stdout
    (tierd.folder / "away").rename(tierd.root("hdd"))
    eventually(lambda: tierd.ctl("status", "--check").returncode == 0)


def test_mv_tier_waits_and_says_why_not(tierd):
    tierd.plant("cold", "big", noise(20 * MB))
    os.link(tierd.plant("cold", "linked", b"x"), tierd.folder / "second name")
    tierd.start()
    for _ in range(2):
        assert ok(tierd.ctl("mv-tier", "big", "hdd")) == "big is on hdd.\n"
        assert list(tierd.copies("big")) == ["hdd", "cold"]
    assert "to spare" in fails(tierd.ctl("mv-tier", "big", "ssd"))
    assert "hdd" in fails(tierd.ctl("mv-tier", "big", "hdf"), 2)
    for _ in range(2):
        assert "link" in fails(tierd.ctl("mv-tier", "linked", "ssd")).replace("linked", "")
    assert data(tierd, "mv-tier", "big", "cold", "--no-wait")["state"] == "queued"
    assert re.search(r"done +cold -> hdd +20.0 MB +request +big", ok(tierd.ctl("moves")))


def test_following_moves(tierd):
    tierd.start().put("a", b"bytes")
    with spawn(tierd.url, "moves", "-f", "--json", stdout=subprocess.PIPE) as follower:
        try:
            for tier in ["hdd", "cold"]:
                tierd.move("a", tier)
                assert json.loads(follower.stdout.readline())["to"] == tier
        finally:
            follower.terminate()


def test_pins_prefetch_and_pause(tierd):
    tierd.config["policy"]["name"] = "rl"
    tierd.plant("cold", "a/1", b"1")
    tierd.plant("cold", "b/1", b"22")
    tierd.start()
    ok(tierd.ctl("pause"))
    assert "PAUSED" in ok(tierd.ctl("status"))
    assert ok(tierd.ctl("pin", "a/", "hdd")) == "Pinned /a to hdd: 1 file, 1 B.\n"
    assert data(tierd, "prefetch", "b", "--for", "2h")["tier"] == "ssd"
    assert re.search(r"hdd +no end +/a\nssd +\d{4}-.* /b\n", ok(tierd.ctl("pins")))
    ok(tierd.ctl("resume"))
    eventually(lambda: (tierd.tier_of("a/1"), tierd.tier_of("b/1")) == ("hdd", "ssd"))
    tierd.settle()
    explanation = ok(tierd.ctl("explain", "--costs", "a/1"))
    assert "The pin of /a keeps it on hdd" in explanation and "STAYING" in explanation
    ok(tierd.ctl("unpin", "a"))
    assert [pin["path"] for pin in data(tierd, "pins")["pins"]] == ["b"]
    assert "SLOWDOWN" in ok(tierd.ctl("agents"))
    assert data(tierd, "agents")["policy"] == "rl"


def test_observe_mode_is_unmistakable(tierd):
    tierd.config["server"]["mode"] = "observe"
    tierd.config["policy"]["name"] = "lru"
    tierd.plant("cold", "a", noise(1000))
    tierd.start()
    eventually(lambda: tierd.get("a") and tierd.status()["observed"]["saved_seconds"] > 0)
    status = ok(tierd.ctl("status"))
    assert status.startswith("*** OBSERVE MODE") and "would have saved" in status
    eventually(lambda: "WOULD MOVE" in ok(tierd.ctl("moves")), "the round")
    assert "observe mode" in fails(tierd.ctl("mv-tier", "a", "ssd"))


def test_a_reload_changes_the_mode(tierd):
    tierd.config["server"]["mode"] = "observe"
    tierd.config["policy"]["name"] = "lru"
    tierd.plant("cold", "a", b"x")
    tierd.start()
    eventually(lambda: tierd.get("a") and tierd.status()["observed"]["moves"])
    assert tierd.tier_of("a") == "cold"
    tierd.config["server"]["mode"] = "active"
    assert tierd.reload() and "OBSERVE" not in ok(tierd.ctl("status"))
    eventually(lambda: tierd.get("a") and tierd.tier_of("a") == "ssd")
    tierd.config["server"]["mode"] = "observe"
    assert tierd.reload() and "observe" in fails(tierd.ctl("mv-tier", "a", "hdd"))


def test_drain_names_what_cannot_move(tierd):
    for i in range(20):
        tierd.plant("hdd", f"f{i}", noise(1000, i))
    os.link(tierd.root("hdd") / "f7", tierd.folder / "second name")
    result = tierd.start().ctl("drain", "hdd")
    assert "1 file cannot leave hdd" in fails(result)
    assert re.fullmatch(r"f7: .*link.*\n", result.stdout)
    assert data(tierd, "drain", "--cancel", "hdd")["state"] == "online"

    ok(tierd.ctl("pause"))
    assert "paused" in fails(tierd.ctl("drain", "cold"))
    ok(tierd.ctl("resume"))
    assert "cold is empty" in ok(tierd.ctl("drain", "cold"))
    assert tierd.tier("cold")["files"] == 0 and len(tierd.listing()) == 20


def test_rescan_and_scrub(tierd):
    tierd.start()
    for name in "ab":
        tierd.put(name, noise(5000))
    tierd.plant("cold", "c", b"new")
    (tierd.root("ssd") / "b").unlink()
    findings = data(tierd, "rescan")["findings"]
    assert {kind: count for kind, count in findings.items() if count} == {"new": 1, "missing": 1}
    assert "agree" in ok(tierd.ctl("scrub"))
    flip_bit(tierd.root("ssd") / "a")
    for _ in range(2):
        result = tierd.ctl("scrub", "ssd")
        assert "1 damaged file" in fails(result) and "Damaged, on ssd: a" in result.stdout
    assert "DAMAGED" in ok(tierd.ctl("ls"))


def test_backup(tierd, here):
    tierd.start().put("a", b"bytes")
    (here / "saved.db").write_bytes(b"old, and readable by all")
    ok(tierd.ctl("backup", "saved.db"))
    assert (here / "saved.db").stat().st_mode & 0o777 == 0o600
    with contextlib.closing(sqlite3.connect(here / "saved.db")) as catalog:
        assert catalog.execute("SELECT count(*) FROM dentries").fetchone() == (1,)


def test_tokens_and_tls(tierd, here):
    make_certificate(here / "cert", here / "key")
    (here / "tokens").write_text(f"# ours\nadmin {TOKEN}\nread only-for-reading-files\n")
    (here / "mine").write_bytes(f"\ufeff {TOKEN}\r\n".encode())
    tierd.config["server"].update(tokens_file=here / "tokens", tls_certificate=here / "cert",
                                  tls_key=here / "key")
    tierd.start()
    assert "--cacert" in fails(tierd.ctl("status"))
    assert "needs a token" in fails(tierd.ctl("status", "--cacert", "cert"))
    for file in ["tokens", "mine"]:
        ok(tierd.ctl("put", "mine", "--cacert=cert", "--token-file", file))

    reader = {**os.environ, "TIERD_URL": tierd.url + "/", "TIERD_CACERT": "cert",
              "TIERD_TOKEN": "only-for-reading-files"}
    assert TOKEN in ok(run(TIERCTL, "get", "mine", "-", env=reader))
    assert "yours is for read" in fails(run(TIERCTL, "rm", "mine", env=reader))


def test_explain_gives_each_reason_once_whatever_words_the_answer_has(tierd):
    tierd.add_tier("tape", latency="1s", bandwidth="10MB/s")
    tierd.config["tier cold"]["capacity"] = "100MB"
    tierd.config["policy"].update(name="rl", interval="1h", copy_within="1h")
    tierd.config["rule twice"] = {"match": "*.twice", "copies": 2}
    for tier, name in [("hdd", "above.twice"), ("cold", "lowest.twice"), ("hdd", "a because b")]:
        tierd.plant(tier, name, b"x")
    tierd.start()

    def said(name):
        return " ".join(ok(tierd.ctl("explain", name)).split())

    assert "because it is not read often" in said("above.twice")
    assert "so it stays on ssd or hdd or cold." in said("above.twice")
    assert said("lowest.twice").count("too few volumes") == 1
    ok(tierd.ctl("pin", "a because b", "hdd"))
    assert "keeps it on hdd." in said("a because b")
