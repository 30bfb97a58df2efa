"""Other people's WebDAV clients, while files move between the tiers."""
import contextlib
import os
import re
import shutil
import subprocess

import pytest

from dav_support import Dav, read_tree, repeating, shuffler, write_tree
from harness import eventually, need_root, noise, run, unavailable
from s3_support import Bucket


def need(program):
    if not shutil.which(program):
        unavailable(program)


@contextlib.contextmanager
def files_moving(tierd):
    before = tierd.status()["moves"]["done"]
    with repeating(shuffler(tierd)):
        yield
    assert tierd.status()["moves"]["done"] > before
    assert tierd.quarantined() == []


@pytest.fixture(params=["directories", "bucket"])
def served(request, tierd):
    tierd.config["tier ssd"]["capacity"] = "50MB"
    if request.param == "bucket":
        tierd.use_bucket(Bucket(tierd.folder))
    return tierd.start()


def rclone(tierd, *arguments):
    need("rclone")
    return ["rclone", "--config", "/dev/null", "--cache-dir", tierd.folder / "cache",
            "--retries", "1", "--webdav-url", f"{tierd.url}/dav/", *arguments]


def succeed(command):
    result = run(*command)
    assert result.returncode == 0, result.stderr


def test_all_five_litmus_suites(served):
    need("litmus")
    served.put("ballast", noise(1000))
    with files_moving(served):
        result = run("litmus", "-k", f"{served.url}/dav/", cwd=served.folder)
    summaries = re.findall(r"summary for `(\w+)': of (\d+) tests run: (\d+) passed", result.stdout)
    print(summaries)
    assert [name for name, ran, passed in summaries if ran == passed] == [
        "basic", "copymove", "props", "locks", "http"], result.stdout
    assert "WARNING" not in result.stdout and "SKIPPED" not in result.stdout, result.stdout


def test_rclone_sync_and_check(served):
    local = served.folder / "local"
    files = write_tree(local, 40)
    (local / "empty").mkdir()
    with files_moving(served):
        succeed(rclone(served, "sync", "--create-empty-src-dirs", local, ":webdav:copy"))
        succeed(rclone(served, "check", "--download", local, ":webdav:copy"))
        shutil.rmtree(local / "c+#")
        files = read_tree(local) | write_tree(local, 10, seed=1)
        succeed(rclone(served, "sync", "--create-empty-src-dirs", local, ":webdav:copy"))
        succeed(rclone(served, "moveto", ":webdav:copy", ":webdav:moved"))
        succeed(rclone(served, "check", "--download", local, ":webdav:moved"))
    tree = Dav(served).tree()
    assert {path: data for path, data in tree.items() if data is not None} == {
        f"moved/{path}": data for path, data in files.items()}
    assert "moved/empty/" in tree and "copy/" not in tree


def test_rclone_mount(served):
    need_root(), need("fusermount3")
    point = served.folder / "mounted"
    point.mkdir()
    mount = subprocess.Popen(rclone(served, "mount", "--dir-cache-time", "0s", ":webdav:", point))
    try:
        eventually(lambda: os.path.ismount(point), "the mount")
        with files_moving(served):
            files = write_tree(point / "tree", 25)
            # rclone uploads an empty file only after close() has returned.
            eventually(lambda: len(served.listing()) == len(files), "the uploads")
            (point / "tree").rename(point / "renamed")
            assert read_tree(point / "renamed") == files
            path = max(files, key=lambda path: len(files[path]))
            with open(point / "renamed" / path, "rb", buffering=0) as file:
                for offset in [300_000, 5, 200_000]:
                    assert os.pread(file.fileno(), 100, offset) == files[path][offset:offset + 100]
            assert shutil.disk_usage(point).free > 0
            shutil.rmtree(point / "renamed")
        assert Dav(served).tree() == {}
    finally:
        run("umount", "--lazy", point)
        mount.terminate()
        mount.wait()
