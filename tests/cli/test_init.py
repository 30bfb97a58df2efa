"""tierd init: from folders to a config that the daemon takes."""
import configparser
import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, entries_below, need, need_root, read_tree, run


def init(*arguments, status=0, **options):
    result = run(BUILD / "tierd", "init", *arguments, **options)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


def folders_by_tier(text):
    return {name: re.findall(r"^path = (.*)", keys, re.M)
            for name, keys in re.findall(r"^\[tier (\w+)\]\n([^[]*)", text, re.M)}


@pytest.fixture
def given(here):
    """Arguments for two plain folders, with everything in the working folder."""
    (here / "fast").mkdir(), (here / "slow").mkdir()
    return ["--ssd", "fast", "--hdd", "slow", "--state-dir", "state", "--mount", "pool"]


@pytest.fixture
def disk(tmp_path, mount):
    """disk(name, rotates) mounts a new disk, of which the kernel says just that."""
    need_root()
    flags = {}

    def plug_in(name, rotates):
        image = tmp_path / f"{name}.img"
        subprocess.run(["truncate", "-s", "16M", image], check=True)
        subprocess.run(["mkfs.ext4", "-q", image], check=True, capture_output=True)
        mount(tmp_path / name, "-o", "loop", image)
        device = Path(run("findmnt", "-no", "SOURCE", tmp_path / name).stdout.strip())
        flag = Path("/sys/block", device.name, "queue/rotational")
        flags[flag] = flag.read_text()
        flag.write_text(str(int(rotates)))
        return tmp_path / name

    yield plug_in
    for flag, before in flags.items():
        flag.write_text(before)


def test_disks_are_grouped_by_kind(here, disk):
    disks = [disk("a", True), disk("b", False), disk("c", True), disk("d", True)]
    (disks[1] / "full").write_bytes(bytes(os.statvfs(disks[1]).f_bavail * 99 // 100
                                          * os.statvfs(disks[1]).f_frsize))
    before = [entries_below(folder) for folder in disks]
    said = init(*disks, "--mount", "pool")
    text = (here / "tierd.conf").read_text()
    assert list(folders_by_tier(text).items()) == [
        ("ssd", [str(disks[1])]), ("hdd", [str(disks[n]) for n in (0, 2, 3)])]
    assert text.count("capacity") == 1 and len(text.splitlines()) < 35
    assert f"{disks[1]} is over 80% full" in said and "same file system" not in said
    assert [entries_below(folder) for folder in disks] == before
    assert os.listdir() == ["tierd.conf"]

    assert "needs two tiers" in init(disks[0], disks[2], "-c-", status=2)
    assert folders_by_tier(init(disks[0], "--ssd", disks[2], "--no-mount", "-c-"))["ssd"] == [
        str(disks[2])]


def test_memory_and_pools_are_refused(here, given, mount):
    need("mergerfs")
    mount(here / "memory", "-t", "tmpfs", "tmpfs")
    mount(here / "union", "-t", "fuse.mergerfs", f"{here}/fast:{here}/slow")
    assert "lost at a reboot" in init(*given, "memory", status=2)
    assert "the folders beneath it" in init(*given, "union", status=2)


def test_a_folder_on_no_known_disk_must_be_named(here, given, mount):
    mount(here / "layers", "-t", "overlay", "-o", f"lowerdir={here}/fast:{here}/slow", "overlay")
    assert "with --ssd or --hdd" in init(*given, "layers", status=2)


def test_the_printed_commands_start_a_daemon_on_the_files(here, given, tierd):
    (here / "slow/old").write_bytes(b"old")
    said = init(*given[:-2], "--no-mount")
    assert "Is its own disk mounted?" in said
    command = re.search(r"^  (.* serve .*)", said, re.M)[1].split()
    assert command == [str(tierd.binary), "serve", "-c", "tierd.conf"]
    tierd.config_file, tierd.write_config = here / "tierd.conf", lambda: None
    tierd.arguments = ["--set", "server.listen=127.0.0.1:0"]
    assert tierd.start().get("old") == b"old"
    assert [tier["name"] for tier in tierd.status()["tiers"]] == ["ssd", "hdd"]
    assert "has been a tier before" in init(*given, "-c-")


def test_the_printed_command_makes_the_tokens(here, given, tierd):
    assert "every user of this machine" in init(*given, "-c", "open.conf")
    said = init(*given[:-2], "--no-mount", "--tokens", "my tokens")
    assert "every user" not in said
    subprocess.run(re.search(r"^  (.*openssl.*)", said, re.M)[1], shell=True, check=True)
    tierd.config_file, tierd.write_config = here / "tierd.conf", lambda: None
    tierd.arguments = ["--set", "server.listen=127.0.0.1:0"]
    assert tierd.start().request("GET", "/v1/status").status == 401
    assert tierd.ctl("--token-file", "my tokens", "status").returncode == 0


def test_nothing_is_overwritten(here, given):
    (here / "tierd.conf").write_text("mine")
    (here / "link").symlink_to("target")
    assert "stays as it is" in init(*given, status=1)
    init(*given, "-c", "link", status=1)
    assert read_tree(here) == {"tierd.conf": b"mine"}


def test_a_bucket_is_the_last_tier_and_the_examples_work(here, given):
    said = init(*given, "--bucket", "s3://archive/home/", "--endpoint", "http://127.0.0.1:1")
    assert f"keys in {here}/s3.credentials" in said and f"mkdir -p {here}/pool" in said
    config = configparser.ConfigParser(interpolation=None)
    config.read("tierd.conf")
    assert config.sections()[-1] == "tier cloud" and config["tier hdd"]["capacity"] == "90%"
    assert (config["tier cloud"]["bucket"], config["tier cloud"]["prefix"]) == ("archive", "home/")

    (here / "pool").mkdir()
    (here / "s3.credentials").write_text(
        "[default]\naws_access_key_id = a\naws_secret_access_key = b\n")
    (here / "all.conf").write_text(re.sub(r"^#(?=\S)", "", (here / "tierd.conf").read_text(),
                                          flags=re.M))
    for name in "tierd.conf", "all.conf":
        checked = run(BUILD / "tierd", "serve", "--check", "-c", name)
        assert checked.returncode == 0, checked.stderr


@pytest.mark.parametrize("name", ["my disk", "a #1", "b ;2", "it's", 'a "b"', "end ", "é\u00a0"])
def test_odd_names_come_back_from_the_config(here, given, name):
    (here / name).mkdir()
    init(*given[:-2], "--no-mount", "--hdd", name)
    checked = run(BUILD / "tierd", "serve", "--check", "-c", "tierd.conf")
    assert (checked.returncode, checked.stderr) == (0, "")


@pytest.mark.parametrize("arguments, reason", [
    (["--hdd", "missing"], "name a folder that exists"),
    (["--hdd", "slow/file"], "no folder"),
    (["--hdd", "/"], "system's own files"),
    (["--hdd", ""], "empty"),
    (["--hdd", "fast/"], "the same place"),
    (["--hdd", "slow/inner"], "inside"),
    (["--hdd", "two\nlines"], "line break"),
    (["--mount", "slow/new/"], "with --mount"),
    (["--mount", "full"], "not empty"),
    (["--state-dir", "fast/a/b"], "with --state-dir"),
    (["--state-dir", "pool/state"], "would hide"),
    (["-c", "slow/tierd.conf"], "with --config"),
    (["--no-mount"], "not both"),
    (["--bucket", "a"], "--endpoint"),
    (["--region", "a"], "--bucket"),
    (["--bucket", "a b", "--endpoint", "http://127.0.0.1:1"], "bare name"),
    (["--mont", "a"], "did you mean --mount")])
def test_mistakes_are_named_and_write_nothing(here, given, arguments, reason):
    for folder in "slow/inner", "two\nlines", "full/folder":
        (here / folder).mkdir(parents=True)
    (here / "slow/file").touch()
    assert reason in init(*given, *arguments, status=2)
    assert list(read_tree(here)) == ["slow/file"]
