"""Reaching a server, and bearing with those that fail or lack a feature."""
import calendar
import contextlib
import email.utils
import re
import ssl
import subprocess
import threading
import time

import pytest

from s3_driver import fails, version
from s3_samples import LARGE, MARKER, READ_MOVE, READ_VERIFY, RESTORED, SMALL, attached
from s3_support import Proxy, Reply, answer, archive, fetch, hang_up, stall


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
