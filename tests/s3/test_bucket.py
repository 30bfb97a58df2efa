"""The daemon with a real bucket as its last tier."""
import concurrent.futures
import os
import shutil
import time

import pytest

from faults import Faults
from harness import MB, eventually, fetch, flip_bit, noise
from operations import OPERATIONS, check_clean
from s3_support import Proxy, answer, archive, lose_reply, stall
from loads import NAMES


@pytest.fixture
def proxy(tierd, bucket):
    with Proxy() as proxy:
        tierd.use_bucket(bucket, endpoint=proxy.url, retries=2)
        yield proxy


def test_a_bucket_is_adopted_and_clients_read_straight_from_it(tierd, bucket):
    bucket.put("folder/a.png", noise(MB))
    url = tierd.start().api("/v1/locate/folder/a.png")["url"]
    assert url.startswith(bucket.gateway.endpoint)
    reply = fetch("GET", url, headers={"Range": "bytes=5-9"})
    assert (reply.body, reply.headers["Content-Type"]) == (noise(MB)[5:10], "image/png")
    tierd.move("folder/a.png", "ssd")
    assert tierd.copies("folder/a.png") == {"ssd": noise(MB)}


def test_a_url_follows_its_file_into_the_bucket(tierd, bucket):
    tierd.start().put("a", noise(9 * MB))
    url = tierd.api("/v1/locate/a")["url"]
    tierd.move("a", "cold")
    assert fetch("GET", url).body == bucket.get("a") == noise(9 * MB)
    assert fetch("GET", url, headers={"Range": "bytes=-3"}).body == noise(9 * MB)[-3:]


@pytest.mark.parametrize("then", ["promoted", "replaced"])
def test_an_object_outlives_its_urls_even_over_a_crash_and_then_goes(tierd, bucket, then):
    tierd.config["tier cold"]["keep_copies"] = "no"
    tierd.config["server"]["url_lifetime"] = "4s"
    bucket.put("a", b"old")
    located = tierd.start().api("/v1/locate/a")
    tierd.move("a", "ssd") if then == "promoted" else tierd.put("a", b"new")
    tierd.kill(), tierd.start()
    while (reply := fetch("GET", located["url"])).status == 200:
        assert reply.body == b"old"
    assert reply.status == 403  # expired, not gone
    eventually(lambda: bucket.files() == [] and tierd.tier("cold")["copies"] == 0)


def test_a_kept_object_makes_demotion_free_until_the_file_changes(tierd, bucket, proxy):
    bucket.put("adopted", noise(MB))
    tierd.start().put("a", noise(MB)), tierd.move("a", "cold")
    uploads = proxy.count("PUT")
    for path in ["a", "adopted"]:
        tierd.move(path, "ssd")
        assert tierd.places(path) == ["ssd", "cold"]
        tierd.restart(), tierd.move(path, "cold")
        assert tierd.copies(path) == {} and tierd.get(path) == noise(MB)
    assert proxy.count("PUT") == uploads

    tierd.move("a", "ssd")
    (tierd.root("ssd") / "a").chmod(0o600)
    tierd.move("a", "cold"), tierd.move("a", "hdd")
    assert (tierd.root("hdd") / "a").stat().st_mode & 0o777 == 0o600
    tierd.put("a", b"new")
    assert tierd.places("a") == ["ssd"]
    tierd.move("a", "cold")
    assert tierd.get("a") == b"new"
    tierd.move("a", "ssd")
    assert tierd.delete("a") == 204 and bucket.files() == ["adopted"]


@pytest.mark.parametrize("fate", ["flipped", "gone"])
def test_a_kept_object_repairs_the_promoted_file(tierd, bucket, fate):
    bucket.put("a", noise(MB))
    tierd.start().move("a", "ssd")
    (flip_bit if fate == "flipped" else os.unlink)(tierd.root("ssd") / "a")
    tierd.scrub()
    assert tierd.tier_of("a") == "cold" and tierd.get("a") == noise(MB)


def test_a_kept_object_that_was_replaced_outside_is_not_trusted(tierd, bucket):
    tierd.start().put("a", b"ours"), tierd.move("a", "cold"), tierd.move("a", "ssd")
    bucket.put("a", b"them")
    tierd.try_move("a", "cold")
    aside = [bucket.get(key) for key in bucket.keys() if "quarantine" in key]
    assert sorted([tierd.get("a"), *tierd.quarantined(), *aside]) == [b"ours", b"them"]


def test_a_demotion_does_not_rely_on_an_archived_object(tierd, bucket, proxy):
    tierd.start().put("a", noise(MB)), tierd.move("a", "cold"), tierd.move("a", "ssd")
    proxy.inject(archive({"storage-class": "GLACIER"}), match="/a$", times=None)
    tierd.move("a", "cold")
    assert proxy.count("PUT", "/a$") == 2 and tierd.get("a") == noise(MB)


def test_a_client_hears_that_its_file_is_archived(tierd, bucket, proxy):
    bucket.put("a", noise(MB))
    proxy.inject(archive({"storage-class": "DEEP_ARCHIVE"}), match="/a$", times=None)
    for reply in [tierd.start().try_get("a"), tierd.request("GET", "/dav/a")]:
        assert reply.status == 409 and "a is archived" in reply.json["message"]
    assert not tierd.try_move("a", "ssd") and "archived" in str(tierd.explain("a"))
    proxy.heal()
    assert tierd.get("a") == noise(MB)


def test_a_version_has_one_etag_wherever_it_is(tierd, bucket):
    etag = tierd.start().put("a", b"first").headers["ETag"]
    for tier in ["cold", "ssd", "cold"]:
        tierd.move("a", tier)
        assert tierd.try_get("a").headers["ETag"] == etag
        assert tierd.try_get("a", {"If-None-Match": etag}).status == 304
    assert tierd.try_put("a", b"edited", {"If-Match": etag}).status == 204


def test_awkward_names_round_trip_or_stay_local(tierd, bucket):
    tierd.start()
    for name in NAMES:
        tierd.put(name, os.fsencode(name))
    moved = [name for name in NAMES if tierd.try_move(name, "cold")]
    assert {"with space", "100%", "a+b", "#hash", "n" * 255} <= set(moved)
    tierd.stop()
    assert tierd.fsck("--rebuild").returncode == 0
    tierd.start()
    assert [tierd.get(name) for name in NAMES] == [os.fsencode(name) for name in NAMES]


def test_a_chunked_upload_spills_into_the_bucket_and_a_rebuild_finds_its_checksum(tierd, bucket):
    tierd.config["tier hdd"]["capacity"] = "12MB"
    assert tierd.start().put("a", iter([noise(20 * MB)])).headers["X-Tierd-Tier"] == "cold"
    before = tierd.stat("a")
    tierd.stop(), shutil.rmtree(tierd.folder / "state")
    assert tierd.fsck("--rebuild").returncode == 0
    after = tierd.start().stat("a")
    assert (after["checksum"], after["mtime"]) == (before["checksum"], before["mtime"])
    assert tierd.get("a") == noise(20 * MB) and bucket.uploads() == []


def test_a_failing_bucket_is_retried_then_offline_while_the_others_serve(tierd, bucket, proxy):
    bucket.put("object", b"object")
    tierd.start().put("a", b"a"), tierd.put("b", b"b")
    proxy.inject(answer(503, "SlowDown"), times=2)
    proxy.inject(lose_reply, method="PUT")
    tierd.move("a", "cold")
    proxy.inject(answer(500), times=None)
    assert not tierd.try_move("b", "cold")
    tierd.await_state("cold", "offline")
    assert tierd.try_get("object").status == 503 and tierd.get("b") == b"b"
    tierd.restart()
    assert tierd.status()["files"] == 3 and tierd.tier("cold")["state"] == "offline"
    assert bucket.gateway.secret_key not in tierd.log + str(tierd.status())
    proxy.heal()
    tierd.await_state("cold", "online")
    tierd.move("b", "cold")
    assert [tierd.get(path) for path in ["object", "a", "b"]] == [b"object", b"a", b"b"]


def test_a_stalled_bucket_delays_only_its_own_files(tierd, bucket, proxy):
    tierd.config["tier cold"]["presign"] = "no"
    bucket.put("object", b"object")
    tierd.start()
    requests = proxy.count()
    proxy.inject(stall, times=None)
    with concurrent.futures.ThreadPoolExecutor(50) as pool:
        reads = [pool.submit(tierd.try_get, "object") for _ in range(50)]
        eventually(lambda: proxy.count() >= requests + 20)
        tierd.put("local", b"local"), tierd.move("local", "hdd")
        assert tierd.get("local") == b"local" and not any(read.done() for read in reads)
        proxy.heal()
    assert {read.result().body for read in reads} == {b"object"}


def test_draining_a_bucket_removes_the_kept_objects_too(tierd, bucket):
    bucket.put("a", b"a"), bucket.put("b", b"b")
    tierd.start().move("a", "ssd")
    tierd.post("drain", tier="cold")
    eventually(lambda: bucket.files() == [])
    assert (tierd.get("a"), tierd.get("b")) == (b"a", b"b")


def test_a_drain_that_waits_for_presigned_urls_says_until_when(tierd, bucket):
    tierd.config["server"]["url_lifetime"] = "1h"
    tierd.environment["TZ"] = "UTC"
    bucket.put("a", b"a")
    expires = tierd.start().api("/v1/locate/a")["expires"]
    drained = tierd.ctl("drain", "cold", env=tierd.environment)
    until = tierd.tier("cold")["presigned_until"]
    assert expires <= until < expires + 60 and tierd.tier("hdd")["presigned_until"] is None
    assert drained.returncode == 1 and bucket.files() == ["a"]
    when = time.strftime("%F %T", time.gmtime(until))
    assert f"until presigned URLs to them expire, at {when}" in drained.stderr
    assert when in tierd.ctl("status", env=tierd.environment).stdout


@pytest.mark.parametrize("operation", [each for each in OPERATIONS if "cold" in (
    each.starts_on, each.moves_to)], ids=str)
def test_a_crash_at_every_step(tierd, bucket, operation):
    faults = Faults(tierd)
    tierd.start()
    for step in faults.steps_of(operation):
        operation.prepare(tierd, step)
        faults.crash(step, lambda: operation.perform(tierd, step))
        operation.check(tierd.start(), step, acknowledged=False)
    check_clean(tierd)


def test_a_crash_before_an_uploads_id_arrives_leaves_no_upload(tierd, bucket, proxy):
    def crash(request):
        request.forward(), tierd.process.kill()

    theirs = bucket.client.create_multipart_upload(**bucket.at("a"))["UploadId"]
    bucket.client.upload_part(**bucket.at("a"), UploadId=theirs, PartNumber=1, Body=b"theirs")
    bucket.client.create_multipart_upload(**bucket.at("another"))
    tierd.start().put("a", noise(9 * MB))
    proxy.inject(crash, method="POST", match="uploads")
    tierd.ask_move("a", "cold")
    tierd.process.wait()
    assert sorted(bucket.uploads()) == ["a", "a", "another"]
    assert tierd.start().get("a") == noise(9 * MB)
    assert sorted(bucket.uploads()) == ["a", "another"] and bucket.keys() == [".tierd/marker"]


def test_a_silent_bucket_does_not_keep_the_daemon_from_starting(tierd, bucket, proxy):
    tierd.config["tier cold"].update(timeout="1h")
    tierd.start().put("a", b"a"), tierd.stop()
    proxy.inject(stall, times=None)
    assert tierd.start().get("a") == b"a" and "not answered" in tierd.tier("cold")["trouble"]
    proxy.heal()
    tierd.await_state("cold", "online")


def test_a_bucket_is_charged_for_the_requests_that_it_gets(tierd, bucket, proxy):
    tierd.config["tier cold"].update(price_request=1, price_write=1000, presign="no")
    tierd.start().put("a", noise(100_000))
    proxy.log.clear()
    spent = tierd.tier("cold")["money_spent"]
    tierd.move("a", "cold"), tierd.get("a"), tierd.move("a", "ssd"), tierd.move("a", "cold")
    writes = proxy.count("PUT") + proxy.count("POST")
    assert tierd.tier("cold")["money_spent"] - spent == pytest.approx(
        1000 * writes + proxy.count() - writes, abs=3)


def test_moves_that_run_together_share_their_looks_at_the_marker(tierd, bucket, proxy):
    def from_afar(request):
        time.sleep(0.3)
        return request.forward()

    for number in range(32):
        tierd.plant("ssd", f"folder/{number}", b"bytes")
    tierd.start()
    before = proxy.count("GET", "marker")
    proxy.inject(from_afar, "GET", "marker", times=None)
    tierd.post("pin", path="folder", tier="cold")
    eventually(lambda: tierd.tier("cold")["files"] == 32)
    assert 0 < proxy.count("GET", "marker") - before <= 16
