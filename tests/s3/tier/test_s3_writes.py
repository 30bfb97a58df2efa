"""Writing and removing objects, through races, damage and crashes."""
import os
import re
import threading
from pathlib import Path

import pytest

from s3_driver import fails, version
from s3_samples import (BULKY, COMMIT, LARGE, MARKER, MIB, SMALL, assert_tidy, attached, attributes,
                        both_sizes)
from s3_support import Reply, answer, corrupt_upload, hang_up, lose_reply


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
