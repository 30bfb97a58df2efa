"""A promotion that a read brings about starts at once, and shares that read's bytes."""
import concurrent.futures
import threading

import pytest

from faults import Faults
from harness import MB, begin_download, eventually, noise
from operations import NEW, check_clean
from s3_support import Bucket, Proxy, cut_reply

DATA = noise(8 * MB)


@pytest.fixture
def caching(tierd):
    """Promotes whatever is read, and has no round to do it in."""
    tierd.config["policy"].update(name="lru", interval="1h")
    return tierd


@pytest.fixture
def proxy(caching):
    """`file` is in a bucket behind it."""
    bucket = Bucket(caching.folder)
    bucket.put("file", DATA)
    with Proxy() as proxy:
        caching.use_bucket(bucket, endpoint=proxy.url, presign="no")
        yield proxy


def await_promotion(tierd):
    eventually(lambda: tierd.tier_of("file") == "ssd", "the fill"), tierd.settle()
    assert tierd.copies("file")["ssd"] == DATA and tierd.temporaries() == []


@pytest.mark.parametrize("readers", [1, 8])
@pytest.mark.parametrize("route", ["files", "dav"])
def test_readers_of_a_cold_file_cause_one_fetch(caching, proxy, route, readers):
    fetched, together = [], threading.Barrier(readers)

    def weigh(request):
        reply = request.forward()
        fetched.append(len(reply.body))
        return reply

    def read(_):
        together.wait()
        return caching.get("file") if route == "files" else caching.request("GET", "/dav/file").body

    proxy.inject(weigh, "GET", "/file$", times=None), caching.start()
    with concurrent.futures.ThreadPoolExecutor(readers) as pool:
        assert all(data == DATA for data in pool.map(read, range(readers)))
    await_promotion(caching)
    assert len(DATA) <= sum(fetched) < 1.1 * len(DATA)
    status = caching.status()
    assert (status["rounds"], status["moves"]["fills"], status["moves"]["bytes"]) == (0, 1, 8 * MB)


def test_a_client_that_is_sent_to_the_bucket_starts_a_copy_at_once(caching, proxy):
    caching.config["tier cold"]["presign"] = "yes"
    assert caching.start().api("/v1/locate/file")["url"].startswith(proxy.url)
    await_promotion(caching)


def test_a_broken_fetch_fails_neither_the_client_nor_the_fill(caching, proxy):
    caching.start(), proxy.inject(cut_reply(MB), "GET", "/file$", times=3)
    assert caching.get("file") == DATA
    await_promotion(caching)


@pytest.mark.parametrize("fill", ["is under way", "has ended"])
def test_a_reader_of_a_fill_keeps_its_version_when_the_file_is_replaced(caching, proxy, fill):
    large = noise(40 * MB)  # more than the sockets hold
    caching.config["tier ssd"]["capacity"] = "100MB"
    caching.start().put("large", large), caching.post("pause"), caching.move("large", "cold")
    caching.restart(), caching.post("resume")
    response, first = begin_download(caching, "large")
    if fill == "has ended":
        eventually(lambda: caching.tier_of("large") == "ssd", "the fill"), caching.settle()
    caching.put("large", NEW)
    assert first + response.read() == large and caching.get("large") == NEW


def test_a_client_that_hangs_up_leaves_nothing_half_made(caching):
    caching.config["tier cold"].update(throttle="yes", bandwidth="20MB/s")
    caching.plant("cold", "file", DATA)
    response, _ = begin_download(caching.start(), "file")
    response.close(), caching.settle()
    caching.await_copies("file", DATA)
    assert caching.temporaries() == [] and caching.get("file") == DATA
    check_clean(caching)


@pytest.mark.parametrize("step", ["move.copied", "move.published"])
def test_a_stuck_fill_holds_up_no_reader(caching, step):
    faults = Faults(caching)
    caching.plant("cold", "file", DATA), caching.start()
    with faults.paused(step, lambda: caching.get("file")) as first:
        assert first.result() == caching.get("file") == DATA
    await_promotion(caching)


def test_a_fill_is_not_held_to_move_bandwidth_at_a_readers_expense(caching):
    caching.config["policy"]["move_bandwidth"] = "1kB/s"  # at which it would outlast the test
    caching.plant("cold", "file", DATA)
    assert caching.start().get("file") == DATA


def test_a_fill_that_finds_no_room_does_not_fail_the_client(caching, mount):
    mount(caching.root("ssd"), "-t", "tmpfs", "-o", "size=12m", "none")
    caching.plant("cold", "file", DATA), caching.start()
    (caching.root("ssd") / ".tierd/filler").write_bytes(bytes(9 * MB))
    assert caching.get("file") == DATA
    caching.settle()
    assert "ssd" not in caching.places("file") and caching.temporaries() == []


def test_a_write_during_a_fill_wins(caching):
    faults = Faults(caching)
    caching.plant("cold", "file", DATA), caching.start()
    with faults.paused("move.copied", lambda: caching.get("file")) as first:
        assert first.result() == DATA
        caching.put("file", NEW)
        assert caching.get("file") == NEW
    caching.settle(), caching.await_copies("file", NEW)


def test_a_crash_at_every_step_of_a_fill(caching):
    faults, data = Faults(caching), noise(300_000)
    steps = ["move.copied", "move.sealed", "move.journaled", "tier.renamed", "move.published",
             "move.committed"]
    for step in steps:
        caching.plant("cold", step, data)
    for step in steps:
        caching.start()
        faults.crash(step, lambda: caching.api(f"/v1/locate/{step}"))
    caching.start().post("pause")
    for step in steps:
        assert caching.get(step) == data and "cold" in caching.places(step)
        caching.await_copies(step, data)
    check_clean(caching)
