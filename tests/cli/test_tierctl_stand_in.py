"""tierctl against a stand-in that notes what it is sent, and answers as no daemon should."""
import contextlib
import http.server
import json
import os
import threading
from urllib.parse import urlsplit

import pytest

from ctl_support import TIERCTL, TOKEN, commands, fails, ok
from harness import PATIENCE, run


@contextlib.contextmanager
def stand_in(routes, on_request=lambda path: None):
    """Answers from {path: a JSON value, or (status, headers, body)}, and keeps what it has seen."""
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.seen.append(dict(self.headers))
            on_request(self.path)
            reply = routes.get(urlsplit(self.path).path, (404, {}, b'{"error":"not_found"}'))
            status, headers, body = (reply if isinstance(reply, tuple)
                                     else (200, {}, json.dumps(reply).encode()))
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        do_PUT = do_POST = do_DELETE = do_GET

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.url = [], f"http://127.0.0.1:{server.server_port}"
        server.ctl = lambda *words, **more: run(TIERCTL, "--url", server.url, *words, **more)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.mark.parametrize("words, said", [
    ([], "Usage:"),
    (["stauts"], 'did you mean "status"'),
    (["ls", "--recursiv"], 'did you mean "--recursive"'),
    (["status", "--follow"], "status does not take --follow"),
    (["mv-tier", "a"], "usage: tierctl mv-tier PATH TIER"),
    (["status", "--url"], "needs a URL"),
    (["status", "--url=file:///nowhere"], "should look like"),
    (["status", "--token-file", "/nonexistent"], "/nonexistent"),
    (["put", "-"], "needs a name"),
    (["put", "a", "b", "c"], "end the last argument with a slash"),
    (["put", "a", "../b"], '".."'),
    (["put", "a", "--jobs", "0"], "from 1 to 64"),
    (["get", "a", "-j", "1.5"], "from 1 to 64"),
    (["rm", "-r", ""], "whole tree"),
    (["rm", "-r", "a", "/"], "whole tree"),
    (["prefetch", "a", "--for", "soon"], "--for"),
])
def test_bad_usage_is_refused_before_any_request(words, said):
    with stand_in({}) as server:
        assert said in fails(run(TIERCTL, "--url", server.url, *words), 2)
        assert server.seen == []


def test_the_token_stays_behind_on_a_redirect(here):
    with stand_in({"/object": (200, {}, b"bytes")}) as bucket, stand_in({
        "/v1/stat/a": {"size": 5}, "/files/a": (307, {"Location": bucket.url + "/object"}, b""),
    }) as daemon:
        ok(daemon.ctl("get", "a", env={**os.environ, "TIERD_TOKEN": TOKEN}))
    assert [headers["Authorization"] for headers in daemon.seen] == [f"Bearer {TOKEN}"] * 2
    assert len(bucket.seen) == 1 and TOKEN not in str(bucket.seen)


@pytest.mark.parametrize("entry, headers", [
    ({"size": 5}, {"X-Tierd-Checksum": "1" * 32}),
    ({"size": 5, "checksum": "1" * 32}, {}),
    ({"size": 6}, {}),
    ({"size": 5}, {"Content-Length": 6}),
])
def test_wrong_bytes_get_no_name(here, entry, headers):
    with stand_in({"/v1/stat/a": entry, "/files/a": (200, headers, b"bytes")}) as server:
        fails(server.ctl("get", "a"))
    assert os.listdir(here) == []


def test_a_redirect_reads_no_local_file(here):
    (here / "secret").write_bytes(b"bytes")
    with stand_in({"/v1/stat/a": {"size": 5},
                   "/files/a": (307, {"Location": f"file://{here}/secret"}, b"")}) as server:
        fails(server.ctl("get", "a"))
    assert os.listdir(here) == ["secret"]


def test_put_checks_the_checksum(here):
    (here / "a").write_bytes(b"bytes")
    with stand_in({"/files/a": (201, {"X-Tierd-Checksum": "1" * 32}, b"")}) as server:
        assert "checksum" in fails(server.ctl("put", "a"))


def test_put_sends_the_time(here):
    (here / "a").write_bytes(b"bytes")
    os.utime(here / "a", ns=(0, 1_600_000_000_000_000_042))
    with stand_in({}) as server:
        server.ctl("put", "a")
    assert server.seen[0]["X-OC-Mtime"] == "1600000000.000000042"


@pytest.mark.parametrize("command", [["put", "-r", "d"], ["get", "-r", "d", "e"]])
def test_files_go_several_at_a_time(here, command):
    together, met = threading.Barrier(3), []
    (here / "d").mkdir()
    for name in "abcdef":
        (here / "d" / name).write_bytes(b"x")
    listing = {"/v1/files": {"files": [{"path": f"d/{name}"} for name in "abcdef"]}}
    with stand_in(listing, lambda path: path.startswith("/files/")
                  and met.append(together.wait(PATIENCE))) as server:
        server.ctl(*command, "--jobs", 3)
    assert len(met) == 6


def test_a_refused_token_ends_a_tree_early(here):
    for number in range(200):
        (here / str(number)).write_bytes(b"x")
    with stand_in({f"/files/{number}": (401, {}, b"") for number in range(200)}) as server:
        assert fails(server.ctl("put", "-r", ".", "-j", 4)).count("needs a token") == 1
    assert len(server.seen) <= 4


@pytest.mark.parametrize("status, said", [
    ({"problems": [], "at_risk": 3, "tiers": [{"name": "hdd", "state": "offline"}]}, None),
    ({"problems": [{"code": "new", "message": "It is \x1b[2J.", "remedy": "Do so."}]},
     "It is \\x1b[2J. Do so."),
    ({"tiers": [{"name": "hdd", "state": "online"}]}, "no list of problems"),
    ({"problems": None}, "no list of problems"),
])
def test_the_check_goes_by_the_list_alone(status, said):
    with stand_in({"/v1/status": status}) as server:
        checked = server.ctl("status", "--check")
        report = json.loads(server.ctl("status", "--check", "--json").stdout)
        assert (said or "TIER") in ok(server.ctl("status"))
    assert checked.returncode == len(report["problems"]) == bool(said) == (not report["ok"])
    assert (said or "No problem") in checked.stdout
    assert all(isinstance(line, str) for line in report["problems"])


def test_get_stays_inside_its_folder(here):
    (here / "target").mkdir()
    (here / "victim").write_bytes(b"precious")
    (here / "target/out").symlink_to(here)
    (here / "target/link").symlink_to(here / "victim")
    paths = ["d/../victim", f"d/{here}/victim", f"{here}/victim", "d/out/victim", "d/link", "d",
             "d/", "e/x", "d/good"]
    entries = [{"path": path, "size": 1} for path in paths]
    entries.append({"path": "d/x", "encoded_path": "d/%2e%2e%2fvictim", "size": 1})
    with stand_in({"/v1/files": {"files": entries},
                   **{f"/files/{path}": (200, {}, b"x") for path in paths}}) as server:
        assert "9 files failed" in fails(server.ctl("get", "-r", "d", "target"))
    assert sorted(os.listdir(here)) == ["target", "victim"]
    assert sorted(os.listdir(here / "target")) == ["good", "link", "out"]
    assert (here / "victim").read_bytes() == b"precious"


@pytest.mark.parametrize("reply", [
    {}, [], (200, {}, b"<html>"), (502, {}, b"<html>"), (500, {}, b'{"message":"\\u001b[2J"}'),
    {"tiers": [1, None], "moves": [[]], "files": [7], "next": "again", "options": [{}]},
])
def test_any_reply_ends_in_an_exit_status(here, reply):
    class Everywhere(dict):
        def get(self, path, default):
            return reply

    with stand_in(Everywhere()) as server:
        for command in commands():
            needed = ok(run(TIERCTL, "help", command)).splitlines()[0].split()[3:]
            if command == "replay":
                (here / "x").write_text("time,op,path,size\n0,read,x,1\n1,write,y,1\n")
            result = server.ctl(command, *["x" for word in needed if not word.startswith("[")])
            assert result.returncode in (0, 1) and "Sanitizer" not in result.stderr, command
            assert "runtime error" not in result.stderr
            assert "\x1b" not in result.stdout + result.stderr
