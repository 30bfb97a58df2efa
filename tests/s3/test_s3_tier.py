"""The S3 tier's own calls, made by tests/s3_driver against Ceph's gateway and checked by boto3."""

import contextlib
import calendar
import email.utils
import os
import random
import re
import ssl
import struct
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import unquote

import pytest

from s3_driver import Tier, fails, version
from s3_support import (Bucket, Proxy, Reply, answer, archive, corrupt_upload, cut_reply, fetch,
                        hang_up, lose_reply, stall)

READ_VERIFY, READ_MOVE = 1, 2
RESTORED = 'ongoing-request="false", expiry-date="Fri, 21 Dec 2040 00:00:00 GMT"'
MIB = 1 << 20
STORE = "ab" * 16
MARKER = ".tierd/marker"
NO_CHECKSUM = "0" * 32
SMALL = b"a small file"
LARGE = random.Random(1).randbytes(5 * MIB + 4321)  # two parts
both_sizes = pytest.mark.parametrize("data", [SMALL, LARGE], ids=["small", "large"])
COMMIT = {SMALL: {"method": "PUT", "match": "/f$"},
          LARGE: {"method": "POST", "match": r"\?uploadId"}}


def attributes(number, xattrs=()):
    packed = b"".join(name + b"\0" + struct.pack("<I", len(value)) + value
                      for name, value in xattrs)
    return {"known": True, "uid": 1000 + number, "gid": 4000000000 - number, "mode": 0o2750,
            "mtime": 1234567890123456789 + number, "xattrs": packed.hex()}


ACL = (b"system.posix_acl_access", bytes(range(44)))
BULKY = attributes(0, [(b"user.big", random.Random(2).randbytes(60000))])


@pytest.fixture
def bucket(tmp_path):
    return Bucket(tmp_path)


@pytest.fixture
def proxy():
    with Proxy() as running:
        yield running


@pytest.fixture
def start(tmp_path, bucket, proxy):
    """Starts drivers. Each must end cleanly, having logged no secret."""
    started = []

    def start(environment=None, **changes):
        settings = {"endpoint": proxy.url, "part_size": "5MiB", "retries": 2, **changes}
        started.append(Tier(tmp_path / f"driver{len(started)}", bucket.config(**settings),
                            environment or {}))
        return started[-1]

    yield start
    for tier in started:
        if tier.process.returncode is None:
            tier.process.communicate(timeout=30)
            assert tier.process.returncode == 0, tier.log()
        assert bucket.gateway.secret_key not in tier.log()


def attached(tier):
    tier.mark(store=STORE)
    tier.attach()
    return tier


@pytest.fixture
def tier(start):
    return attached(start())


def assert_tidy(bucket, sidecars=0):
    private = [key for key in bucket.keys() if key.startswith(".tierd/") and key != MARKER]
    assert [key.split("/")[1] for key in private] == ["meta"] * sidecars
    assert bucket.uploads() == []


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
    assert proxy.count(match="list-type") == 2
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


def test_parts_go_up_side_by_side_and_are_joined_in_order(tier, bucket, proxy):
    overtaken = threading.Event()

    def lag(request):
        return request.forward() if overtaken.wait(60) else answer(403, "AccessDenied")(request)

    def overtake(request):
        reply = request.forward()
        overtaken.set()
        return reply

    proxy.inject(lag, "PUT", "partNumber=1"), proxy.inject(overtake, "PUT", "partNumber=2")
    tier.put("f", LARGE)
    assert bucket.get("f") == LARGE and proxy.count("PUT", "partNumber=1") == 1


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


@both_sizes
def test_publish_replaces_only_when_told(tier, bucket, proxy, data):
    with tier.sealed("f", data):
        assert bucket.files() == []
        bucket.put("f", b"theirs")
        with fails("exists"):
            tier.publish()
    assert bucket.get("f") == b"theirs"
    assert_tidy(bucket)
    tier.put("f", data, replace=True)
    assert bucket.get("f") == data


@both_sizes
def test_publish_loses_a_race_safely(tier, bucket, proxy, data):
    def overtake(request):
        bucket.put("f", b"theirs")
        if data is LARGE and request.headers.get("if-none-match") == "*":
            return answer(200, "PreconditionFailed")(request)  # Ceph 16 heeds it only on a PUT
        return request.forward()

    proxy.inject(overtake, **COMMIT[data])
    with fails("exists"):
        tier.put("f", data)
    assert bucket.get("f") == b"theirs"
    assert_tidy(bucket)


@pytest.mark.parametrize("data, fault", [
    (SMALL, lose_reply), (LARGE, lose_reply), (SMALL, answer(503, "SlowDown")),
    (LARGE, answer(200)), (LARGE, lambda request: Reply(200, body=b" \n "))],
    ids=["small-unheard", "large-unheard", "throttled", "error-in-200", "nothing-in-200"])
def test_publish_is_retried(tier, bucket, proxy, data, fault):
    proxy.inject(fault, **COMMIT[data])
    stored = tier.put("f", data)
    assert proxy.count(**COMMIT[data]) == 2
    assert bucket.get("f") == data and tier.stat("f") == stored
    assert_tidy(bucket, sidecars=data is LARGE)


def test_a_publish_in_doubt_keeps_its_sidecar(tier, bucket, proxy):
    def act_and_vanish(request):
        request.forward()
        proxy.inject(hang_up, times=None)

    proxy.inject(act_and_vanish, **COMMIT[LARGE])
    with fails("offline"):
        tier.put("f", LARGE, file=BULKY)
    proxy.heal()
    tier.attach()
    assert tier.sweep(discard=True) == {"count": 1}
    assert tier.path_attrs("f")["file"] == BULKY and tier.get("f") == LARGE
    assert_tidy(bucket, sidecars=1)


@both_sizes
def test_damage_on_the_way_up_is_caught(tier, bucket, proxy, data):
    proxy.inject(corrupt_upload, method="PUT", match="/f")
    tier.put("f", data)
    assert bucket.get("f") == data
    proxy.inject(corrupt_upload, method="PUT", match="/g", times=None)
    with fails("offline", "BadDigest|SHA256Mismatch"):
        tier.put("g", data)
    assert bucket.files() == ["f"]


def unsigned_parts(proxy):
    return [headers["x-amz-content-sha256"] == "UNSIGNED-PAYLOAD"
            for _, target, headers in proxy.log if "partNumber" in target]


def store_other_bytes(request):
    """As a server would answer that checks no Content-MD5, and got other bytes."""
    return Reply(200, {"etag": f'"{"0" * 32}"'})


def test_parts_whose_etag_is_their_md5_need_no_sha256(tier, bucket, proxy):
    tier.put("f", LARGE)
    assert bucket.get("f") == LARGE and unsigned_parts(proxy) == [True, True]


@pytest.mark.parametrize("fault", [store_other_bytes, answer(403, "AccessDenied"),
                                   answer(400, "InvalidRequest")])
def test_a_part_that_is_not_vouched_for_goes_again_signed(tier, bucket, proxy, fault):
    proxy.inject(fault, method="PUT", match="partNumber=2")
    tier.put("f", LARGE)
    assert sorted(unsigned_parts(proxy)) == [False, True, True]
    tier.put("g", LARGE)
    assert unsigned_parts(proxy)[3:] == [False, False]
    assert bucket.get("f") == bucket.get("g") == LARGE


def test_remove_spares_another_version(tier, bucket, proxy):
    """Invariant 4."""
    stored = tier.put("f", b"ours")
    proxy.inject(answer(412, "PreconditionFailed"), method="DELETE")
    with fails("changed"):
        tier.remove("f", **version(stored))
    assert proxy.log[-1][2]["if-match"] == bucket.head("f")["ETag"]
    bucket.put("f", b"news")
    with fails("changed"):
        tier.remove("f", **version(stored))
    assert bucket.get("f") == b"news"


def test_quarantine_copies_within_the_server(tier, bucket, proxy):
    places = set()
    for data in (SMALL, SMALL, LARGE * 4):
        stored = tier.put("d/f", data, file=attributes(0))
        metadata = bucket.head("d/f")["Metadata"]
        proxy.log.clear()
        proxy.inject(answer(200), method="PUT", match="quarantine")
        where = tier.quarantine("d/f")["where"]
        assert where.startswith(".tierd/quarantine/") and where not in places
        places.add(where)
        assert bucket.get(where) == data and bucket.files() == []
        for name in ("tierd-id", "tierd-attributes", "tierd-checksum", "mtime"):
            assert bucket.head(where)["Metadata"][name] == metadata[name]
        assert proxy.count("GET") == 0
    assert proxy.count("PUT", "partNumber=2") == 1 and bucket.uploads() == []
    stored = tier.put("f", SMALL)
    proxy.inject(answer(200), method="PUT", times=None)
    with fails("offline"):
        tier.quarantine("f")
    assert tier.stat("f") == stored


def test_sweep_clears_only_what_a_dead_tierd_left(tier, start, bucket):
    bucket.client.create_multipart_upload(**bucket.at("f"))
    dying = start()
    for slot, (path, data, file) in enumerate([("f", LARGE, {}), ("g", SMALL, BULKY)]):
        dying.stage(path, size=-1, file=file, slot=slot)
        dying.feed(data, slot)
        dying.seal(slot=slot)
    dying.crash()
    with tier.sealed("live", LARGE):
        assert tier.sweep() == {"count": 2}
        assert sorted(bucket.uploads()) == ["f", "f", "live"]
        assert tier.sweep(discard=True) == {"count": 2}
        stored = tier.publish()
    assert tier.sweep() == {"count": 0}
    tier.remove("live", **version(stored))
    assert bucket.uploads() == ["f"] and bucket.keys() == [MARKER]


def test_many_uploads_share_bounded_memory(start, bucket, tmp_path):
    tier = attached(start(endpoint=bucket.gateway.endpoint, part_size="20MiB"))
    data = LARGE * 5
    (tmp_path / "data").write_bytes(data)

    def peak():
        status = Path(f"/proc/{tier.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) << 10

    before = peak()
    for step in ({"do": "stage", "size": -1}, {"do": "write", "file": str(tmp_path / "data")},
                 {"do": "seal"}, {"do": "publish"}):
        replies = tier.ask([{**step, "slot": i, "path": f"f{i}"} for i in range(6)])
        assert [reply.get("message") for reply in replies] == [None] * 6
    if not re.search("lib[at]san", Path(f"/proc/{tier.process.pid}/maps").read_text()):
        assert peak() - before < 36 * MIB  # six whole parts would be 120
    assert all(bucket.get(f"f{i}") == data for i in range(6))
    assert sorted(os.listdir(tier.folder)) == ["conf", "log"]


def test_a_failed_spool_publishes_nothing(start, bucket):
    tier = attached(start({"TMPDIR": "/nonexistent"}, part_size="30MiB"))
    tier.stage("f", size=-1)
    for call in (lambda: tier.feed(LARGE * 5), lambda: tier.feed(SMALL), tier.seal):
        with fails("io", "TMPDIR"):
            call()


@pytest.mark.parametrize("fault", [answer(503, "SlowDown"), answer(429), hang_up],
                         ids=["503", "429", "hang-up"])
def test_retries_then_offline_then_back(tier, bucket, proxy, fault):
    bucket.put("f", SMALL)
    proxy.inject(fault, times=2)
    assert tier.stat("f")["size"] == len(SMALL)
    tier.check()
    proxy.inject(fault, times=None)
    with fails("offline", "try 3"):
        tier.stat("f")
    proxy.heal()
    with fails("offline"):
        tier.check()
    tier.attach()
    proxy.log.clear()
    tier.check()
    assert proxy.log == []


def test_a_stalled_server_times_out(start, proxy):
    proxy.inject(stall)
    with fails("offline", "no progress"):
        start(timeout="1s", retries=0).attach()


@pytest.mark.parametrize("fault", [stall, answer(500)], ids=["stalled", "backing-off"])
def test_stopping_ends_the_wait(start, proxy, fault):
    tier = attached(start(timeout="1h", retries=20))
    proxy.inject(fault, times=None)
    threading.Timer(0.2, tier.process.terminate).start()
    with fails("offline", "stopping"):
        tier.stat("f")


def test_refusals_keep_the_tier_online(tier, bucket, proxy):
    bucket.put("theirs", SMALL)
    for code, fault in [("no_space", answer(403, "QuotaExceeded")),
                        ("refused", answer(403, "AccessDenied"))]:
        proxy.inject(fault, method="PUT")
        with fails(code):
            tier.put("f", SMALL)
    proxy.inject(answer(403, "InvalidObjectState"), method="GET", times=None)
    with fails("refused", "restore"):
        tier.get("theirs")
    proxy.heal(), tier.check()


def test_one_connection_serves_many_requests(tier, proxy):
    for i in range(5):
        tier.put(f"f{i}", SMALL)
        assert tier.get(f"f{i}") == SMALL
    assert proxy.connections == 1


def test_follows_the_servers_clock(tier, bucket, proxy):
    def ten_minutes_behind(request):
        now = time.time() - 600
        signed = calendar.timegm(time.strptime(request.headers["x-amz-date"], "%Y%m%dT%H%M%SZ"))
        reply = request.forward() if abs(signed - now) < 60 else Reply(403, {"content-length": 0})
        reply.headers["date"] = email.utils.formatdate(now, usegmt=True)
        return reply

    bucket.put("f", SMALL)
    proxy.inject(ten_minutes_behind, times=None)
    assert tier.get("f") == SMALL
    assert "clock" in tier.log()
    signed = re.search(r"Date=(\w+)", tier.presign("f", type="text/plain", lifetime=60)["url"])[1]
    assert 570 < time.time() - calendar.timegm(time.strptime(signed, "%Y%m%dT%H%M%SZ")) < 630


def test_works_without_etags(tier, proxy):
    def strip_etags(request):
        reply = request.forward()
        reply.headers.pop("etag", None)
        reply.body = re.sub(rb"<ETag>.*?</ETag>", b"<ETag/>", reply.body)
        return reply

    proxy.inject(strip_etags, times=None)
    stored = tier.put("f", SMALL)
    assert tier.files() == {"f": version(stored)} and tier.get("f") == SMALL
    tier.remove("f", **version(stored))
    assert tier.files() == {}


def test_optional_headers(start, bucket, proxy):
    def plain_server(request):
        optional = {"if-none-match", "x-amz-storage-class"} & set(request.headers)
        if optional or (request.method == "DELETE" and "if-match" in request.headers):
            return answer(501, "NotImplemented")(request)
        return request.forward()

    proxy.inject(plain_server, times=None)
    tier = attached(start())
    tier.remove("f", **version(tier.put("f", SMALL)))
    assert bucket.files() == [] and tier.log().count("rejects") == 2
    proxy.heal()
    start(storage_class="STANDARD").put("f", SMALL)
    assert [headers["x-amz-storage-class"] for _, _, headers in proxy.log
            if "x-amz-storage-class" in headers] == ["STANDARD"]


@pytest.mark.parametrize("times", [1, 2])
def test_a_passing_400_does_not_turn_conditions_off(tier, bucket, proxy, times):
    proxy.inject(answer(400, "Hiccup"), method="PUT", match="/f$", times=times)
    tier.put("f", SMALL), tier.put("g", SMALL)
    guarded = [(target[-1], "if-none-match" in headers) for method, target, headers in proxy.log
               if method == "PUT" and target[-2:] in ("/f", "/g")]
    assert guarded[:2] == [("f", True)] * 2 and guarded[-1] == ("g", True)
    assert "rejects" not in tier.log()


def test_a_server_that_always_answers_a_condition_with_400_is_believed(tier, proxy):
    def picky(request):
        guarded = "if-none-match" in request.headers
        return answer(400, "InvalidArgument")(request) if guarded else request.forward()

    proxy.inject(picky, times=None)
    for name in "abcd":
        tier.put(name, SMALL)
    assert proxy.count("PUT", "/d$") == 1 and tier.log().count("rejects") == 1


@pytest.mark.parametrize("status, code", [
    (400, "XMinioAdminBucketQuotaExceeded"), (507, "XMinioStorageFull"), (403, "QuotaExceeded"),
    (403, "StorageQuotaExceeded")])
def test_each_servers_quota_means_no_space(tier, proxy, status, code):
    proxy.inject(answer(status, code), method="PUT", times=None)
    with fails("no_space", "quota"):
        tier.put("f", SMALL)
    assert proxy.count("PUT", "/f$") == 1


@pytest.mark.parametrize("headers, readable, refusal", [
    ({"storage-class": "GLACIER"}, False, ("refused", "archived")),
    ({"storage-class": "DEEP_ARCHIVE", "restore": 'ongoing-request="true"'}, False,
     ("busy", "being restored")),
    ({"storage-class": "INTELLIGENT_TIERING", "archive-status": "ARCHIVE_ACCESS"}, False,
     ("refused", "archived")),
    ({"storage-class": "GLACIER", "restore": RESTORED}, True, ("busy", "only for a time")),
    ({"storage-class": "ARCHIVE"}, False, ("refused", "archive")),
    ({"storage-class": "ARCHIVE"}, True, None), ({"storage-class": "GLACIER_IR"}, True, None)])
def test_only_an_object_that_stays_readable_is_verified_or_moved(tier, proxy, headers, readable,
                                                                 refusal):
    tier.put("f", SMALL)
    proxy.inject(archive(headers, readable), match="/f$", times=None)
    for purpose in [READ_VERIFY, READ_MOVE]:
        with fails(*refusal) if refusal else contextlib.nullcontext():
            tier.open("f", purpose=purpose), tier.close()
    with contextlib.nullcontext() if readable else fails(*refusal):
        assert tier.get("f") == SMALL
    tier.check()


@pytest.mark.parametrize("status, code", [(400, "InvalidArgument"), (501, "NotImplemented")])
def test_parts_are_relayed_for_a_server_that_cannot_copy_them(tier, bucket, proxy, status, code):
    def no_part_copy(request):
        copying = "x-amz-copy-source" in request.headers
        return answer(status, code)(request) if copying else request.forward()

    tier.put("f", LARGE * 4)
    proxy.inject(no_part_copy, match="partNumber", times=None)
    assert bucket.get(tier.quarantine("f")["where"]) == LARGE * 4
    assert bucket.files() == bucket.uploads() == []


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


def test_virtual_host(start, bucket, proxy):
    tier = attached(start(endpoint=f"http://localhost:{proxy.server_port}", addressing="virtual"))
    tier.put("f", LARGE)
    assert list(tier.files()) == ["f"] and bucket.get("f") == LARGE
    assert fetch(tier.presign("f", type="text/plain", lifetime=60)["url"]).body == LARGE
    assert {headers["host"] for _, _, headers in proxy.log} == {
        f"{bucket.name}.localhost:{proxy.server_port}"}
    assert bucket.get(tier.quarantine("f")["where"]) == LARGE


def test_tls_is_verified(start, tmp_path):
    certificate, key = tmp_path / "certificate", tmp_path / "key"
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
         "-nodes", "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1",
         "-out", certificate, "-keyout", key], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with Proxy(context) as secure:
        for endpoint, ca_file in [(secure.url, None), (secure.url, tmp_path / "missing"),
                                  (secure.url.replace("127.0.0.1", "localhost"), certificate)]:
            with fails("offline", "certificate"):
                start(endpoint=endpoint, ca_file=ca_file).attach()
        assert secure.log == []
        tier = attached(start(endpoint=secure.url, ca_file=certificate))
        tier.put("f", LARGE)
        assert tier.get("f") == LARGE


def test_credentials_are_read_again_and_never_shown(tier, bucket, proxy):
    bucket.write_credentials(secret="wrong-secret")
    with fails("offline", "SignatureDoesNotMatch") as wrong:
        tier.stat("f")
    bucket.write_credentials(token="session/token+=")
    tier.attach()
    assert proxy.log[-1][2]["x-amz-security-token"] == "session/token+="
    bucket.credentials_file.write_text("[default]\nhalf-written-secret\n")
    tier.attach()
    assert "stay in use" in tier.log()
    proxy.inject(answer(400, "ExpiredToken", "session/token+= has expired"))
    with fails("offline", "renew") as expired:
        tier.attach()
    assert not re.search("-secret|session/token", f"{wrong.value}{expired.value}{tier.log()}")


def test_credentials_come_from_the_environment_or_nowhere(start, bucket):
    keys = {"AWS_ACCESS_KEY_ID": bucket.gateway.access_key,
            "AWS_SECRET_ACCESS_KEY": bucket.gateway.secret_key + "\r"}
    attached(start(keys, credentials_file=None))
    for tier, reason in [(start(credentials_file=None), "no credentials"),
                         (start(keys, profile="other"), "[other]")]:
        assert tier.process.wait() == 2 and reason in tier.log()


def test_measure_leaves_nothing(tier, bucket):
    measured = tier.measure()
    assert measured["latency"] > 0 and measured["bandwidth"] > 0
    assert bucket.keys() == [MARKER]
