"""What a bucket holds, and reading it back."""
import os
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import unquote

import pytest

from s3_driver import fails, version
from s3_samples import (ACL, BULKY, LARGE, MARKER, MIB, NO_CHECKSUM, SMALL, STORE, assert_tidy,
                        attributes)
from s3_support import Reply, answer, cut_reply, fetch, lose_reply


def test_marker(start, proxy):
    tier = start()
    with fails("not_found"):
        tier.attach()
    proxy.inject(lose_reply, method="PUT")
    tier.mark(store=STORE)
    with fails("exists"):
        tier.mark(store="cd" * 16)
    assert tier.attach() == {"store": STORE}


def test_absence_proves_nothing(tier, bucket, start):
    """Invariant 5."""
    with fails("not_found"):
        tier.stat("f")
    bucket.delete(MARKER)
    for lost in ("marker", "bucket"):
        for call in (tier.stat, tier.open, tier.remove, tier.list, tier.check,
                     lambda path: tier.put(path, SMALL)):
            with fails("offline"):
                call("f")
        if lost == "marker":
            bucket.client.delete_bucket(Bucket=bucket.name)
    with fails("offline", "NoSuchBucket"):
        start().attach()


@pytest.mark.parametrize("size, announced", [
    (0, True), (1, False), (5 * MIB, False), (10 * MIB, True), (10 * MIB + 1, False)])
def test_round_trip(tier, bucket, size, announced):
    data = (LARGE * 2)[:size]
    stored = tier.put("a/f", data, size=size if announced else -1, file=attributes(0))
    assert bucket.get("a/f") == data and tier.get("a/f") == data
    assert stored["mtime"] == attributes(0)["mtime"] and stored["checksum"] != NO_CHECKSUM
    assert tier.stat("a/f") == stored == tier.open("a/f", slot=2)
    assert tier.files() == {"a/f": version(stored)}
    assert_tidy(bucket, sidecars=size > 5 * MIB)
    for _ in range(2):
        tier.remove("a/f", **version(stored))
    assert bucket.keys() == [MARKER]


def test_move_needs_no_sidecar_and_checks_its_plan(tier, bucket):
    checksum = tier.put("f", LARGE)["checksum"]
    tier.put("f", LARGE, replace=True, checksum=checksum)
    assert bucket.head("f")["Metadata"]["tierd-checksum"] == checksum
    for data, plan in [(LARGE[::-1], {"checksum": checksum}), (SMALL, {"size": 3}),
                       (SMALL, {"size": 300})]:
        with fails("changed"):
            tier.put("g", data, **plan)
    assert bucket.files() == ["f"]
    assert_tidy(bucket)


def test_names(tier, bucket):
    plain = ["a b", " a ", "a+b", "$HOME", "100%", "%41", "#x", "a?b=c&d", "'\"<>&", "new\nline",
             "Icon\r", "bell\a", "tab\t", "naïve/日本語", "x" * 255, "back\\slash", "~*;:@,", "%FF",
             "/".join(["y" * 253] * 4) + "/z"]
    awkward = [os.fsdecode(name) for name in (b"\xff", b"caf\xe9/100% \xc3", b"\xfe" * 255)]
    stored = {name: version(tier.put(name, os.fsencode(name))) for name in plain + awkward}
    assert tier.files() == stored
    assert sorted(bucket.files()) == sorted(plain)
    for name in stored:
        url = tier.presign(name, type="text/plain", lifetime=60)["url"]
        assert tier.get(name) == fetch(url).body == os.fsencode(name)
        assert bucket.get(unquote(tier.quarantine(name)["where"])) == os.fsencode(name)
    assert tier.files() == {}
    for name in ("bell\a<&", awkward[1]):  # the server echoes the key in XML
        tier.put(name, LARGE)
        assert tier.get(name) == LARGE


def test_what_a_bucket_cannot_hold_is_refused_at_once(tier):
    long = "/".join(["y" * 253] * 4) + "/zzz"
    for path, plan in [(long, {}), ("f", {"size": (5 << 40) + 1}),
                       ("f", {"file": attributes(0, [(b"user.x", bytes(MIB))])})]:
        with fails("refused"):
            tier.stage(path, **plan)
        tier.close()
    with fails("not_found"):
        tier.stat(long)


@pytest.mark.parametrize("depth, file, sidecars", [
    (0, {**attributes(0), "mtime": -1500000001}, 0), (4, attributes(0, [ACL, (b"user.e", b"")]), 0),
    (200, attributes(0), 1), (1, BULKY, 1)], ids=["plain", "acls", "deep", "bulky"])
def test_attributes_travel(tier, bucket, depth, file, sidecars):
    path_attrs = {"file": file, "parents": [attributes(1 + i, [ACL]) for i in range(depth)]}
    path = "d/" * depth + "f"
    tier.put(path, SMALL, **path_attrs)
    assert tier.path_attrs(path) == path_attrs
    metadata = bucket.head(path)["Metadata"]
    assert sum(len("x-amz-meta-" + name + value) for name, value in metadata.items()) <= 2000
    assert_tidy(bucket, sidecars)
    tier.put(path, SMALL, replace=True)
    assert not tier.path_attrs(path)["file"]["known"]
    assert_tidy(bucket)


def test_a_lost_sidecar_loses_no_bytes(tier, bucket):
    tier.put("f", LARGE, file=BULKY)
    bucket.delete(".tierd/meta/" + bucket.head("f")["Metadata"]["tierd-id"])
    assert tier.get("f") == LARGE and tier.stat("f")["checksum"] == NO_CHECKSUM
    with fails("corrupt", "missing"):
        tier.path_attrs("f")


def test_removing_an_outside_copy_spares_the_sidecar(tier, bucket):
    tier.put("f", SMALL, file=BULKY)
    bucket.client.copy_object(**bucket.at("copy"), CopySource=bucket.at("f"))
    assert tier.path_attrs("copy")["file"] == BULKY
    tier.remove("copy", **version(tier.stat("copy")))
    assert bucket.files() == ["f"] and tier.path_attrs("f")["file"] == BULKY


def test_adopts_a_foreign_bucket(tier, bucket, proxy):
    names = [f"many/{i:04}\x01 +" for i in range(1001)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: bucket.put(name, b""), names))
    for key in ("folder/", "a//b", "a/../b", "n" * 256, ".tierd/escaped/plain", ".TIERD/x"):
        bucket.put(key, b"")
    bucket.client.put_object(Bucket=bucket.name, Key="tierd2/outside", Body=b"")
    bucket.put("dated", SMALL, Metadata={"mtime": "1000.5", "tierd-attributes": "junk"})
    assert sorted(tier.files()) == ["dated"] + names
    assert proxy.count(match="list-type") == 1 + 2  # the keys apart, and two pages
    assert tier.log().count("skipping") == 5
    assert tier.path_attrs("dated")["file"] == {
        "known": False, "uid": 0, "gid": 0, "mode": 0, "mtime": 1000500000000, "xattrs": ""}
    assert abs(tier.stat(names[0])["mtime"] / 1e9 - time.time()) < 600
    proxy.inject(answer(500), match="start-after|continuation-token", times=None)
    with fails("offline"):
        tier.list()


def test_listing_follows_tokens_but_not_in_circles(tier, proxy):
    def page(key, token):
        return lambda request: Reply(200, body=(
            f"<ListBucketResult><IsTruncated>{'true' if token else 'false'}</IsTruncated>"
            f"<NextContinuationToken>{token}</NextContinuationToken>"
            f"<Contents><Key>tierd/{key}</Key><Size>1</Size></Contents></ListBucketResult>"
        ).encode())
    proxy.inject(page("b", ""), match="continuation-token=1%2B%2F%3D")
    proxy.inject(page("a", "1+/="), match="list-type", times=None)
    assert sorted(tier.files()) == ["a", "b"]
    with fails("io", "repeats"):
        tier.list()


def test_reads_stream_seek_and_resume(tier, bucket, proxy):
    bucket.put("f", LARGE)
    with tier.opened("f"):
        assert tier.piece(0, 10) + tier.piece(10, len(LARGE) - 10) == LARGE
        assert proxy.count(match="/f$") == 2  # one to open it, and one for the rest
        for offset, length in [(4 * MIB, 100), (7, MIB), (len(LARGE) - 1, 1)]:
            assert tier.piece(offset, length) == LARGE[offset:offset + length]
    proxy.inject(answer(503, "SlowDown"), method="GET")
    proxy.inject(cut_reply(0), method="GET")
    proxy.inject(cut_reply(700001), method="GET", times=6)
    assert tier.get("f") == LARGE


def test_a_small_object_is_read_in_one_request(tier, bucket, proxy):
    bucket.put("f", SMALL)
    assert tier.get("f") == SMALL and proxy.count(match="/f$") == 1


def test_a_reader_gets_one_version(tier, bucket, proxy):
    """Invariant 3."""
    def without_conditions(request):
        return Reply(200, {"etag": '"other"'}, LARGE[::-1])

    for change in (lambda: bucket.put("f", LARGE[::-1]), lambda: bucket.delete("f"),
                   lambda: proxy.inject(without_conditions, method="GET")):
        bucket.put("f", LARGE)
        with tier.opened("f"):
            tier.piece(0, 10)
            change()
            with fails("changed"):
                tier.piece(MIB, 10)
    with tier.opened("f"), fails("io", "another range"):
        proxy.inject(lambda request: Reply(200, {"etag": bucket.head("f")["ETag"]}, LARGE))
        tier.piece(MIB, 10)


def test_presigned_urls(tier, start, bucket):
    bucket.put("f", SMALL)
    for kind, forced in [("text/plain; charset=utf-8", False), ("video/mp4", False),
                         ("text/html", True), ("image/svg+xml", True)]:
        url = tier.presign("f", type=kind, lifetime=60)["url"]
        reply = fetch(url, {"Range": "bytes=2-6"})
        assert (reply.status, reply.body, reply.headers["content-type"]) == (206, b"small", kind)
        assert (reply.headers.get("content-disposition") == "attachment") == forced
    assert bucket.gateway.secret_key not in url
    assert fetch(url.replace("attachment", "inline")).status == 403
    assert tier.presign("f", type="text/plain", lifetime=8 * 86400) == {}
    assert start(presign="no").presign("f", type="text/plain", lifetime=60) == {}
