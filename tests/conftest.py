import subprocess
from pathlib import Path

import pytest

import browser
from harness import Tierd, need_root, stopping
from s3_support import Bucket


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in ["TIERD_URL", "TIERD_TOKEN", "TIERD_CACERT"]:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TIERD_CHECKS", "1")


@pytest.fixture
def tmp_path(tmp_path, request):
    """pytest's own, emptied if the test passes: a whole run would leave gigabytes behind."""
    failures = request.session.testsfailed
    yield tmp_path
    has_mounts = f" {tmp_path}/" in Path("/proc/self/mounts").read_text(errors="replace")
    if request.session.testsfailed == failures and not has_mounts:
        subprocess.run(["find", tmp_path, "-xdev", "-mindepth", "1", "-delete"],
                       stderr=subprocess.DEVNULL)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    return tmp_path / "here"


@pytest.fixture
def mount(tmp_path):
    """mount(folder, *arguments) mounts something there until the test ends."""
    mounted = []

    def mount_at(folder, *arguments):
        need_root()
        folder.mkdir(exist_ok=True)
        subprocess.run(["mount", *arguments, folder], check=True)
        mounted.append(folder)

    yield mount_at
    for folder in reversed(mounted):
        subprocess.run(["umount", "--lazy", "--quiet", folder])


@pytest.fixture
def tierd(tmp_path):
    """A daemon with three directory tiers and the policy `none`, not yet started."""
    with stopping(Tierd(tmp_path)) as daemon:
        yield daemon


@pytest.fixture
def other(tmp_path):
    """A second one, with tiers of its own."""
    with stopping(Tierd(tmp_path / "other")) as daemon:
        yield daemon


@pytest.fixture
def bucket(tierd):
    """A fresh bucket, which becomes the tier `cold` of `tierd`."""
    bucket = Bucket(tierd.folder)
    tierd.use_bucket(bucket)
    return bucket


@pytest.fixture(scope="module")
def driver():
    with browser.chromium() as running:
        yield running
