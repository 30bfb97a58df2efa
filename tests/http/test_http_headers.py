"""Headers that come in several lines, and those that desktop WebDAV clients send."""
import contextlib
import http.client

import pytest

from harness import MB, PATIENCE, noise


def send(tierd, method, target, *lines):
    """The status for a request with exactly these (name, value) lines."""
    address = tierd.url.removeprefix("http://")
    with contextlib.closing(http.client.HTTPConnection(address, timeout=PATIENCE)) as link:
        link.putrequest(method, target)
        for line in [*lines, ("Content-Length", "3" if method == "PUT" else "0")]:
            link.putheader(*line)
        link.endheaders(b"new" if method == "PUT" else None)
        return link.getresponse().status


@pytest.mark.parametrize("route", ["/files/a", "/dav/a"])
def test_every_line_of_a_list_counts(tierd, route):
    etag = tierd.start().put("a", b"old").headers["ETag"]
    others = [f'"{number:0250}"' for number in range(90)]
    for tags in [['"x"', etag], [etag, '"x"'], ["", *others, etag]]:
        lines = [("If-None-Match", tag) for tag in tags]
        assert send(tierd, "HEAD", route, *lines) == 304
        assert send(tierd, "PUT", route, *lines) == 412
    assert send(tierd, "PUT", route, ("If-Match", '"x"'), ("If-Match", '"y"')) == 412
    assert tierd.get("a") == b"old"
    assert send(tierd, "PUT", route, ("If-Match", '"x"'), ("if-match", etag)) == 204


def test_every_line_of_webdavs_if_counts(tierd):
    etag = tierd.start().put("a", b"old").headers["ETag"]
    assert send(tierd, "PUT", "/dav/a", ("If", '(["x"])'), ("If", f"([{etag}])")) == 204


def test_two_values_where_one_belongs_are_refused(tierd):
    tierd.start().put("a", b"a"), tierd.put("b", b"b")
    lines = [("Destination", "/dav/b"), ("Overwrite", "T")]
    assert send(tierd, "MOVE", "/dav/a", *lines, ("Overwrite", "F")) == 400
    assert tierd.get("b") == b"b"
    assert send(tierd, "MOVE", "/dav/a", *lines, *lines) == 204


@pytest.mark.parametrize("size", [5, MB])
def test_an_upload_must_have_the_expected_length(tierd, size):
    def put(body, expected):
        return tierd.request("PUT", "/dav/a", body, {"X-Expected-Entity-Length": expected}).status

    tierd.start().put("a", b"old")
    data = noise(size)
    for body, expected in [(b"", size), (iter([]), size), (iter([data]), size + 1),
                           (iter([data]), size - 1), (iter([data]), 0), (b"x", "many")]:
        assert put(body, expected) == 400
        assert tierd.get("a") == b"old"
    assert put(iter([data]), size) == 204 and tierd.get("a") == data


def test_the_expected_length_is_judged_before_the_body(tierd):
    tierd.config["server"]["max_upload"] = "1MB"
    assert tierd.start().try_put("a", iter([]), {"X-Expected-Entity-Length": 2 * MB}).status == 413


def test_the_root_announces_webdav(tierd):
    assert tierd.start().request("OPTIONS", "/").headers["DAV"] == "1, 2"
    assert send(tierd, "OPTIONS", "*") == 200
