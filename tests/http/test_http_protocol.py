"""HTTP itself: framing, keep-alive, replies that wait for their client, and several threads."""
import contextlib
import email.utils
import http.client
import os
import random
import re
import resource
import socket
import ssl
import time
from pathlib import Path

import pytest

from harness import KB, MB, PATIENCE, eventually, noise, run
from test_http_limits import HOST, connect, put, read_to_end, status_of
from test_security import certify


def get(target, *headers, version=b"1.1"):
    return b"GET %s HTTP/%s\r\n%s%s\r\n" % (target, version, HOST, b"".join(headers))


def reply_on(client, method="GET"):
    reply = http.client.HTTPResponse(client, method=method)
    reply.begin()
    return reply


def signed(tierd, path):
    return tierd.api(f"/v1/locate/{path}")["url"].removeprefix(tierd.url).encode()


@pytest.mark.parametrize("seed", range(4))
def test_requests_mean_the_same_however_they_are_cut_up(tierd, seed):
    generator, data = random.Random(seed), noise(3000)
    chunks = b"".join(b"3e8;a=b\r\n%s\r\n" % data[at:at + 1000] for at in range(0, 3000, 1000))
    raw = (put(b"Empty:\r\ncontent-LENGTH: \t3000 \r\n", data, b"/files/sized")
           + put(b"Transfer-Encoding: Chunked\r\n", chunks + b"0\r\nIf-Match: \"no\"\r\n\r\n")
           + b"\r\n" + get(b"/files/a", b"Connection: close\r\n"))
    with connect(tierd.start()) as client:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while raw:
            raw = raw[client.send(raw[:generator.choice([1, 2, 7, 60])]):]
            time.sleep(0.0005)
        assert re.findall(rb"HTTP/1.1 (\d+)", read_to_end(client)) == [b"201", b"201", b"307"]
    assert tierd.get("sized") == tierd.get("a") == data


def test_many_requests_sent_ahead_are_all_answered_in_order(tierd):
    for number in range(10):
        tierd.plant("ssd", f"{number}", b"<%d>" % number)
    targets = [signed(tierd.start(), "0")] + [signed(tierd, number) for number in range(1, 10)]
    with connect(tierd) as client:
        client.sendall(b"".join(get(targets[number % 10]) for number in range(500)))
        client.shutdown(socket.SHUT_WR)
        assert re.findall(rb"<(\d)>", read_to_end(client)) == [b"%d" % (n % 10) for n in range(500)]


def test_the_limit_on_a_head_is_exact_and_for_each_request(tierd):
    def padded(size):
        return get(b"/healthz", b"X: %s\r\n" % (b"x" * (size - len(get(b"/healthz")) - 5)))

    tierd.start()
    assert status_of(tierd, padded(32769)) == 431
    assert status_of(tierd, get(b"/" + b"x" * 32768)) == 414
    assert [status_of(tierd, get(b"/healthz", b"X: x\r\n" * n)) for n in [99, 100]] == [200, 431]
    with connect(tierd) as client:
        client.sendall(padded(32768) * 3 + get(b"/healthz", b"Connection: close\r\n"))
        assert read_to_end(client).count(b"HTTP/1.1 200") == 4


@pytest.mark.parametrize("raw", [
    put(b"Transfer-Encoding: chunked\r\n", b"1\r\nxyz1\r\nx\r\n0\r\n\r\n"),
    put(b"Transfer-Encoding: chunked\r\n" * 2, b"0\r\n\r\n"),
    put(b"Transfer-Encoding: gzip, chunked\r\n", b"0\r\n\r\n"),
    put(b"Transfer-Encoding:\r\nContent-Length: 1\r\n", b"x"),
    put(b"X: a\rContent-Length: 1\r\n", b"x"), put(b"X: a\0\r\nContent-Length: 1\r\n", b"x"),
    put(b"Content-Length: 18446744073709551615\r\n"), get(b"/healthz", version=b"2.0")])
def test_what_a_proxy_might_read_differently_is_refused_with_a_reason(tierd, raw):
    with connect(tierd.start()) as client:
        client.sendall(raw + put(b"Content-Length: 1\r\n", b"x"))
        replies = read_to_end(client)
    assert re.findall(rb"HTTP/1.1 (\d+) ", replies) == [b"400"] and b"bad_request" in replies
    assert tierd.listing() == []


def test_an_offer_of_http_2_is_passed_over(tierd):
    offer = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
    with connect(tierd.start()) as client:
        client.sendall(put(offer + b"Content-Length: 1\r\n", b"x") + get(b"/files/a", offer)
                       + get(b"/healthz", b"Connection: close\r\n"))
        assert re.findall(rb"HTTP/1.1 (\d+)", read_to_end(client)) == [b"201", b"307", b"200"]


def test_http_1_0_gets_no_chunks_and_keeps_alive_only_if_it_asks(tierd):
    for number in range(3000):
        tierd.plant("ssd", f"{number}", b"")
    with connect(tierd.start()) as client:
        client.sendall(get(b"/healthz", b"Connection: keep-alive\r\n", version=b"1.0"))
        reply = reply_on(client)
        assert reply.read() and reply.headers["Connection"] == "keep-alive"
        client.sendall(b"PROPFIND /dav/ HTTP/1.0\r\nDepth: 1\r\nConnection: keep-alive\r\n\r\n")
        reply = reply_on(client)
        assert "Transfer-Encoding" not in reply.headers
        assert reply.read() == tierd.request("PROPFIND", "/dav/", headers={"Depth": "1"}).body


def test_dates_and_tags_are_written_as_others_would(tierd):
    times = [0, 951782400, 1709251199, 2 ** 31 + 5, *random.Random(1).sample(range(2 ** 32), 40)]
    for mtime in times:
        tierd.plant("ssd", f"{mtime}", bytes(mtime % 300), mtime)
    tierd.start()
    for mtime in times:
        headers = tierd.request("HEAD", f"/files/{mtime}").headers
        assert headers["Last-Modified"] == email.utils.formatdate(mtime, usegmt=True)
        assert headers["ETag"] == f'"{mtime * 10 ** 9:x}-{mtime % 300:x}"'
    assert abs(email.utils.parsedate_to_datetime(headers["Date"]).timestamp() - time.time()) < 600


def test_curl_can_name_a_file_in_any_script(tierd):
    tierd.start().put("été/日本", b"bytes")
    assert run("curl", "-sfL", "--noproxy", "*", f"{tierd.url}/files/été/日本").stdout == "bytes"


@pytest.mark.parametrize("tls", [False, True], ids=["plain", "tls"])
def test_slow_readers_each_get_their_own_bytes(tierd, tls):
    """The connections share one buffer, and each must keep what its socket would not take."""
    tierd.tls = certify(tierd, "server") if tls else None
    files = {name: noise(7 * MB, name) for name in "abc"}
    for name, data in files.items():
        tierd.plant("cold", name, data)
    tierd.start()
    with contextlib.ExitStack() as stack:
        replies, received = {}, dict.fromkeys(files, b"")
        for name, data in files.items():
            assert tierd.get(name) == data
            client = connect(tierd)
            client = stack.enter_context(
                tierd.tls.wrap_socket(client, server_hostname="127.0.0.1") if tls else client)
            client.sendall(get(signed(tierd, name)))
            replies[name] = reply_on(client)
        for _ in range(100):
            for name, reply in replies.items():
                received[name] += reply.read(70 * KB)
    assert received == files


def test_requests_sent_ahead_over_tls_are_not_left_in_its_buffers(tierd):
    context = certify(tierd, "server")
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    tierd.tls = context
    with context.wrap_socket(connect(tierd.start()), server_hostname="127.0.0.1") as client:
        client.sendall(get(b"/healthz") * 600 + get(b"/healthz", b"Connection: close\r\n"))
        assert read_to_end(client).count(b"HTTP/1.1 200") == 601


def test_with_no_descriptors_left_it_waits_and_then_serves(tierd):
    tierd.start()
    held = len(os.listdir(f"/proc/{tierd.process.pid}/fd"))
    limits = resource.prlimit(tierd.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(tierd.process.pid, resource.RLIMIT_NOFILE, (held + 10, limits[1]))
    clients = [connect(tierd) for _ in range(40)]
    for client in clients:
        client.sendall(get(b"/healthz"))
    for client in clients:
        with client:
            assert client.recv(100).startswith(b"HTTP/1.1 200")
    resource.prlimit(tierd.process.pid, resource.RLIMIT_NOFILE, limits)


def http_threads(tierd):
    names = []
    for task in Path(f"/proc/{tierd.process.pid}/task").iterdir():
        with contextlib.suppress(OSError):  # the thread that starts the daemon ends about now
            names.append((task / "comm").read_text())
    return names.count("http\n")


def test_threads_are_as_many_as_asked_and_share_the_limits(tierd):
    tierd.config["server"].update(threads=0)
    assert http_threads(tierd.start()) == len(os.sched_getaffinity(0))
    tierd.config["server"].update(threads=5, max_connections_per_client=6)
    assert not tierd.reload()
    tierd.restart()
    assert http_threads(tierd) == 5

    def is_served():
        client = stack.enter_context(connect(tierd))
        client.settimeout(PATIENCE)
        with contextlib.suppress(ConnectionError):
            client.sendall(get(b"/healthz"))
            return bool(client.recv(1000))
        return False

    with contextlib.ExitStack() as stack:
        assert [is_served() for _ in range(20)] == [True] * 6 + [False] * 14
    with contextlib.ExitStack() as stack:
        eventually(is_served)
