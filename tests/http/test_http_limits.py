"""Malformed, oversized, slow and abandoned requests."""
import contextlib
import os
import re
import select
import socket
import time
from pathlib import Path

import pytest

from harness import MB, PATIENCE, eventually, noise

HOST = b"Host: localhost\r\n"


def connect(tierd):
    host, port = tierd.url.split("//")[1].split(":")
    return socket.create_connection((host, int(port)), timeout=PATIENCE)


def read_to_end(client):
    received = bytearray()
    with contextlib.suppress(ConnectionError):
        while piece := client.recv(65536):
            received += piece
    return bytes(received)


def status_of(tierd, raw):
    """The status of the reply, or None if the server just closes."""
    with connect(tierd) as client:
        with contextlib.suppress(ConnectionError):
            client.sendall(raw)
            found = re.match(rb"HTTP/1.1 (\d+)", client.recv(65536))
            return found and int(found[1])
    return None


def is_closed(client):
    return bool(select.select([client], [], [], 0)[0])


def put(headers, body=b"", target=b"/files/a"):
    return b"PUT " + target + b" HTTP/1.1\r\n" + HOST + headers + b"\r\n" + body


def test_malformed_requests_are_refused_and_store_nothing(tierd):
    tierd.config["server"]["max_upload"] = "1MB"
    tierd.start()
    one = b"Content-Length: 1\r\n"
    for raw in [
            b"\xff\x16\x03 nonsense\r\n\r\n", put(b"Content-Length: -1\r\n", b"x"),
            put(b"Content-Length: 1x\r\n", b"x"), put(b"Content-Length: " + b"9" * 30 + b"\r\n"),
            put(one + b"Content-Length: 2\r\n", b"xx"), put(b"Content-Length : 1\r\n", b"x"),
            put(one + b"Transfer-Encoding: chunked\r\n", b"0\r\n\r\n"),
            put(b"Transfer-Encoding: gzip\r\n", b"x"), put(b""),
            put(b"Transfer-Encoding: chunked\r\n", b"1\r\nx\r\nzz\r\n"),
            put(b"Content-Length: 1000001\r\n"), put(one + b"Content-Range: bytes 0-0/5\r\n", b"x"),
            put(one + HOST, b"x"), put(one + b"X: " + b"x" * 70000 + b"\r\n", b"x"),
            put(one + b"X: x\r\n" * 200, b"x"), put(one, b"x", b"/files/" + b"a" * 70000),
            put(one, b"x", b"/files/" + b"a/" * 300 + b"a"),
            put(one, b"x", b"/files/" + b"a" * 256),
            put(one, b"x", b"/files/a%00b"), put(one, b"x", b"/files/a%"),
            put(one, b"x", b"/files/a\x00b"), put(one, b"x", b"/files/a b"),
            put(one, b"x", b"files/a")]:
        status = status_of(tierd, raw)
        assert status is None or 400 <= status < 500, raw[:200]
    assert tierd.try_put("a", iter([noise(MB), b"x"])).status == 413
    assert tierd.listing() == []
    eventually(lambda: not tierd.temporaries())


@pytest.mark.parametrize("path", [
    "../outside", "a/../../outside", "%2e%2e/outside", "%2E%2E%2Foutside", "/etc/outside", "a//b",
    "a/", "", "./a", ".tierd/marker", ".TIERD/x", "%2etierd/marker", "link/outside", "link"])
def test_invariant_6_no_path_leaves_the_tier(tierd, path):
    outside = tierd.folder / "outside"
    outside.write_bytes(b"theirs")
    (tierd.root("ssd") / "link").symlink_to(tierd.folder)
    tierd.start()
    marker = (tierd.root("ssd") / ".tierd/marker").read_bytes()
    for method in ["PUT", "GET", "DELETE"]:
        reply = tierd.request(method, f"/files/{path}", b"ours" if method == "PUT" else None)
        assert reply.status in (400, 404, 409)
    assert outside.read_bytes() == b"theirs" and (tierd.root("ssd") / "link").is_symlink()
    assert (tierd.root("ssd") / ".tierd/marker").read_bytes() == marker


def test_invariant_6_a_folder_swapped_for_a_symlink_is_not_followed(tierd):
    tierd.start().put("folder/a", b"ours")
    (tierd.folder / "elsewhere").mkdir()
    (tierd.root("ssd") / "folder/a").rename(tierd.folder / "elsewhere/a")
    (tierd.root("ssd") / "folder").rmdir()
    (tierd.root("ssd") / "folder").symlink_to(tierd.folder / "elsewhere")
    assert tierd.try_get("folder/a").status == 404
    assert tierd.delete("folder/a") == 404
    assert (tierd.folder / "elsewhere/a").read_bytes() == b"ours"


@pytest.mark.parametrize("how", ["hang up", "stall"])
def test_an_unfinished_upload_leaves_the_old_file_and_nothing_else(tierd, how):
    tierd.config["server"]["idle_timeout"] = "3s" if how == "stall" else "10min"
    tierd.start().put("a", b"old")
    with connect(tierd) as client:
        client.sendall(put(b"Content-Length: 9000000\r\n", noise(MB)))
        eventually(tierd.temporaries, "the upload to begin")
        if how == "stall":
            assert read_to_end(client) == b""
    eventually(lambda: not tierd.temporaries(), "the stage to go")
    assert tierd.get("a") == b"old"
    eventually(lambda: tierd.put("b", noise(9 * MB)).headers["X-Tierd-Tier"] == "ssd",
               "the reservation to be given back")


@pytest.mark.parametrize("start", [b"GET /healthz HTTP/1.1\r\nX: ",
                                   put(b"Content-Length: 9999\r\n")])
def test_trickling_does_not_keep_a_connection_open(tierd, start):
    tierd.config["server"]["idle_timeout"] = "1s"
    tierd.start()
    with connect(tierd) as client:
        client.sendall(start)
        for _ in range(600):
            if is_closed(client):
                break
            with contextlib.suppress(ConnectionError):
                client.sendall(b"x")
            time.sleep(0.05)
        assert is_closed(client) and read_to_end(client) == b""


def test_a_flood_of_slow_clients_is_bounded_and_shuts_nobody_out(tierd):
    tierd.config["server"].update(max_connections=50, idle_timeout="10min")
    tierd.start().put("a", b"a")
    with contextlib.ExitStack() as stack:
        flood = [stack.enter_context(connect(tierd)) for _ in range(400)]
        for client in flood:
            with contextlib.suppress(ConnectionError):
                client.sendall(b"GET /healthz HTTP/1.1\r\n")
        assert tierd.get("a") == b"a"
        eventually(lambda: sum(not is_closed(client) for client in flood) <= 50)
        eventually(lambda: len(os.listdir(f"/proc/{tierd.process.pid}/fd")) < 100)


def test_a_download_may_pause_while_connections_are_plentiful(tierd):
    tierd.config["server"]["idle_timeout"] = "1s"
    tierd.plant("cold", "a", bytes(50 * MB))
    with connect(tierd.start()) as client:
        client.sendall(b"GET /dav/a HTTP/1.1\r\nConnection: close\r\n" + HOST + b"\r\n")
        time.sleep(3)
        with client.makefile("rb") as reply:
            assert len(reply.read()) > 50 * MB


def test_a_paused_download_is_dropped_when_connections_are_scarce(tierd):
    tierd.config["server"].update(idle_timeout="2s", max_connections=4)
    file = tierd.plant("cold", "a", bytes(50 * MB))
    target = tierd.start().api("/v1/locate/a")["url"].removeprefix(tierd.url)

    def readers():
        count = 0
        for descriptor in Path(f"/proc/{tierd.process.pid}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                count += descriptor.readlink() == file
        return count

    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(connect(tierd)) for _ in range(3)]
        for client in clients:
            client.sendall(f"GET {target} HTTP/1.1\r\n".encode() + HOST + b"\r\n")
        eventually(lambda: readers() == 3), eventually(lambda: readers() < 3)
        assert min(len(read_to_end(client)) for client in clients) < 50 * MB


def test_pipelined_requests_share_a_connection(tierd):
    tierd.start()
    with connect(tierd) as client:
        client.sendall(put(b"Content-Length: 3\r\n", b"abc")
                       + put(b"Transfer-Encoding: chunked\r\n", b"1\r\nx\r\n1\r\ny\r\n0\r\n\r\n")
                       + b"GET /files/none HTTP/1.1\r\n" + HOST + b"\r\n"
                       + b"HEAD /files/a HTTP/1.1\r\n" + HOST + b"Connection: close\r\n\r\n")
        statuses = re.findall(rb"HTTP/1.1 (\d+)", read_to_end(client))
    assert statuses == [b"201", b"204", b"404", b"200"]
    assert tierd.get("a") == b"xy"


def test_a_refusal_comes_before_the_body_is_sent(tierd):
    tierd.config["tier cold"]["capacity"] = "1GB"
    tierd.start()
    assert status_of(tierd, put(b"Expect: 100-continue\r\nContent-Length: 2000000000\r\n")) == 507
    assert status_of(tierd, put(b"Expect: 100-continue\r\nContent-Length: 2\r\n")) == 100


def test_stopping_does_not_wait_for_a_stalled_upload(tierd):
    tierd.start()
    with connect(tierd) as client:
        client.sendall(put(b"Content-Length: 9000000\r\n", noise(MB)))
        eventually(tierd.temporaries)
        tierd.stop()
    assert tierd.temporaries() == [] and tierd.copies("a") == {}


def test_a_lone_client_is_never_left_waiting_for_a_lost_wake_up(tierd):
    """With no other traffic to turn the loop, a lost one would end in the idle timeout."""
    tierd.config["server"]["idle_timeout"] = "10min"
    tierd.plant("cold", "a", bytes(20 * MB))
    tierd.start()
    for _ in range(30):
        assert len(tierd.get("a")) == 20 * MB
