"""Buckets that fold, rewrite or hide names, limit writes, or have a cap."""
import contextlib
import ctypes

import pytest

from harness import MB, encode, eventually, noise
from odd_buckets import Exact, Filing, Hiding, Normalising, Refusing, refusal
from s3_support import Bucket

NFC, NFD = "caf\u00e9", "cafe\u0301"
TWINS = [(Normalising, NFC, NFD), (Normalising, NFD, NFC), (Normalising, f"{NFD}/a", f"{NFC}/a"),
         (Normalising, "\u212a", "K"), (Filing, "a\\b", "a/b"), (Filing, "a/b", "a\\b")]


@pytest.fixture
def serve(tierd):
    with contextlib.ExitStack() as stack:
        yield lambda kind: stack.enter_context(kind()).serve(tierd)
        if tierd.process:
            tierd.stop()


def archive(tierd, files):
    for path, data in files.items():
        tierd.put(path, data), tierd.move(path, "cold")
        tierd.await_copies(path, data)


def rename(tierd, old, new):
    headers = {"Destination": f"{tierd.url}/dav/{encode(new)}"}
    assert tierd.request("MOVE", f"/dav/{encode(old)}", None, headers).status == 201
    tierd.await_tasks()


def check_lasting(tierd, files):
    assert tierd.served() == files
    tierd.stop()
    report = tierd.fsck()
    assert report.returncode == 0 and "new" not in report.stdout, report.stdout
    assert tierd.start().served() == files
    tierd.stop()
    assert tierd.rebuild().served() == files and tierd.tier("cold")["quarantined"] == 0


def write_as_before(bucket, key, data):
    """As earlier releases did: at the plain key, with an id that is bound to it."""
    hash_of = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    hash_of.restype = ctypes.c_uint64
    bound = hash_of(key.encode(), ctypes.c_size_t(len(key.encode()))) & 0xffffffff
    bucket.put(key, data, {"x-amz-meta-tierd-id": f"{'1' * 24}{bound:08x}"})


@pytest.mark.parametrize("size", [10, 6 * MB])
@pytest.mark.parametrize("kind, first, second", TWINS)
def test_names_that_the_bucket_takes_for_one_stay_two_files(tierd, serve, kind, first, second,
                                                            size):
    bucket, files = serve(kind), {first: noise(size, 1), second: noise(size, 2)}
    archive(tierd.start(), files)
    check_lasting(tierd, files)
    assert tierd.delete(first) == 204
    eventually(lambda: bucket.contents() == [files[second]])
    check_lasting(tierd, {second: files[second]})
    assert tierd.delete(second) == 204
    eventually(lambda: bucket.contents() == [])


@pytest.mark.parametrize("kind, old, new", [*TWINS[:2], (Filing, "a", "a\\b")])
@pytest.mark.parametrize("below", ["", "/file"])
def test_a_rename_to_the_other_spelling_keeps_the_file(tierd, serve, kind, old, new, below):
    bucket = serve(kind)
    archive(tierd.start(), {old + below: b"menu"})
    for source, target in [(old, new), (new, old)]:
        rename(tierd, source, target)
        eventually(lambda: bucket.contents() == [b"menu"])
        check_lasting(tierd, {target + below: b"menu"})


@pytest.mark.parametrize("kind, old, twin, write", [
    (Normalising, NFD, NFC, write_as_before), (Normalising, NFD, NFC, Exact.put),
    (Normalising, NFC, NFD, Exact.put), (Filing, "a\\b", "a/b", write_as_before),
    (Filing, "a/b", "a\\b", Exact.put)])
def test_an_object_from_before_keeps_its_name_beside_a_twin(tierd, serve, kind, old, twin, write):
    write(bucket := serve(kind), old, b"old")
    check_lasting(tierd.start(), {old: b"old"})
    archive(tierd, {twin: b"twin"})
    check_lasting(tierd, {old: b"old", twin: b"twin"})
    rename(tierd, old, "plain")
    eventually(lambda: bucket.contents() == [b"old", b"twin"])
    check_lasting(tierd, {"plain": b"old", twin: b"twin"})


@pytest.mark.parametrize("kind, old, new", [
    (Filing, "x/y", "x"), (Refusing, "x/y", "x"), (Hiding, "x", "x/y/z"), (Filing, "x", "x/y"),
    (Hiding, "x", "x/" + "\u00e9" * 120)])
def test_a_file_and_a_folder_can_follow_each_other(tierd, serve, kind, old, new):
    bucket = serve(kind)
    archive(tierd.start(), {old: b"old"})
    assert tierd.request("DELETE", "/dav/x").status == 204
    tierd.await_tasks(), archive(tierd, {new: b"new"})
    check_lasting(tierd, {new: b"new"})
    assert all(len(name) < 256 for key in bucket.objects for name in key.split("/"))


def test_a_file_that_listings_hide_is_kept(tierd, serve):
    (bucket := serve(Hiding)).put("x/y", b"hidden")
    tierd.start().stop()
    bucket.deleted.add("x")
    tierd.start().rescan()
    assert tierd.served() == {"x/y": b"hidden"} and tierd.delete("x/y") == 204
    eventually(lambda: bucket.contents() == [])


@pytest.mark.parametrize("real", [False, True])
def test_a_bucket_that_keeps_names_has_every_file_at_its_path(tierd, serve, real):
    if real:
        tierd.use_bucket(bucket := Bucket(tierd.folder), presign="no")
        bucket.client.put_bucket_versioning(
            Bucket=bucket.name, VersioningConfiguration={"Status": "Enabled"})
    else:
        bucket = serve(Exact)
    archive(tierd.start(), {"x": b"gone"}), tierd.delete("x"), tierd.await_tasks()
    files = {path: path.encode() for path in [NFC, NFD, "a\\b", "a/b", "x/y"]}
    archive(tierd, files)
    keys = set(bucket.keys() if real else bucket.objects)
    assert keys - {".tierd/marker", ".tierd/catalog/saved.db"} == set(files)
    check_lasting(tierd, files)


def test_a_write_that_comes_too_soon_is_sent_again(tierd, serve):
    bucket, refusals = serve(Exact), [refusal(429, "TooManyRequests")] * 2
    bucket.fault = lambda request: (
        request.method == "PUT" and request.target == "/odd/a" and refusals and refusals.pop())
    archive(tierd.start(), {"a": b"bytes"})
    assert not refusals and "offline" not in tierd.log


def test_a_storage_cap_is_a_lack_of_space_and_files_can_still_go(tierd, serve):
    bucket = serve(Exact)
    tierd.config["tier ssd"]["capacity"] = tierd.config["tier hdd"]["capacity"] = "1kB"
    assert tierd.start().try_put("old", iter([noise(6 * MB)])).status == 201
    assert any(key.startswith(".tierd/meta/") for key in bucket.objects)
    bucket.fault = lambda request: request.method in ("PUT", "POST") and refusal(
        403, "AccessDenied", "Cannot upload files, storage cap exceeded.")
    assert tierd.try_put("new", noise(5000)).status == 507
    assert tierd.tier("cold")["state"] == "online" and tierd.delete("old") == 204
    eventually(lambda: bucket.contents() == [])
