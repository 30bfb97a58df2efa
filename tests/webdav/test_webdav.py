"""WebDAV: folders, properties, locks, limits, and what the agents are told."""
import http.client
import os
import shutil
import time
from urllib.parse import urlsplit
from xml.etree import ElementTree

import pytest

from dav_support import LOCK, NOTE, Dav, accesses
from harness import KB, MB, eventually, noise, peak_memory
from s3_support import Bucket
from loads import NAMES


@pytest.fixture
def dav(tierd):
    return Dav(tierd.start())


def rebuild(tierd):
    tierd.stop()
    shutil.rmtree(tierd.folder / "state"), (tierd.folder / "state").mkdir()
    assert tierd.fsck("--rebuild").returncode == 0
    tierd.start()


def test_files_stream_from_every_tier_without_a_redirect(tierd):
    bucket = Bucket(tierd.folder)
    tierd.use_bucket(bucket)
    dav, data = Dav(tierd.start()), noise(MB)
    assert dav("PUT", "page.html", data).status == 201
    for tier in ["hdd", "cold", "ssd"]:
        tierd.move("page.html", tier)
        reply = dav("GET", "page.html")
        assert (reply.body, reply.headers["Content-Security-Policy"]) == (data, "sandbox")
        assert dav("GET", "page.html", Range="bytes=5-9").body == data[5:10]


def test_odd_names_round_trip(dav):
    dav.mkcol("from")
    for name in NAMES:
        dav.tierd.put(f"from/{name}", os.fsencode(name))
    assert dav.move("from", "to \udcff") == 201
    assert {path: data for path, data in dav.tree().items() if data} == {
        f"to \udcff/{name}": os.fsencode(name) for name in NAMES}


def test_a_listing_has_each_member_once_however_names_sort(dav):
    for folder in ["a", "a/b", "a-", "a0", "a.b"]:
        dav.mkcol(folder)
    for path in ["a/x", "a!", "a.b/y/z", "a00", "b/c/d"]:
        dav.tierd.put(path, b"")
    assert sorted(dav.members()) == ["a!", "a-/", "a.b/", "a/", "a0/", "a00", "b/"]
    assert dav.members("a") == ["a/b/", "a/x"]


def test_empty_folders_are_on_a_tier_and_survive_a_rebuild(tierd):
    bucket = Bucket(tierd.folder)
    tierd.use_bucket(bucket)
    (tierd.root("hdd") / "found/below").mkdir(parents=True)
    bucket.put("marked/", b""), bucket.put("far/file", b"x")
    dav = Dav(tierd.start())
    dav.mkcol("made"), dav.mkcol("found/new"), dav.mkcol("far/new")
    assert all((tierd.root("ssd") / path).is_dir() for path in ["made", "found/new", "far/new"])
    assert dav("DELETE", "far/file").status == 204
    expected = dict.fromkeys(["far/", "far/new/", "found/", "found/below/", "found/new/", "made/",
                              "marked/"])
    assert dav.tree() == expected
    rebuild(tierd)
    assert dav.tree() == expected
    assert [dav("DELETE", path).status for path in ["far", "found", "marked"]] == [204] * 3
    (tierd.root("ssd") / "made").rmdir()
    tierd.restart()
    assert dav.tree() == {}


def test_a_folder_outlives_its_last_file_and_blocks_a_file_only_if_it_was_made(dav):
    tierd = dav.tierd
    dav.mkcol("made")
    for folder in ["made", "over dav", "over files", "moved"]:
        tierd.put(f"{folder}/file", b"x")
    tierd.move("moved/file", "cold")
    assert dav("DELETE", "over dav/file").status == 204 and "over dav/" in dav.members()
    assert {tierd.delete(f"{folder}/file") for folder in ["made", "over files", "moved"]} == {204}
    tierd.rescan()
    assert tierd.try_put("made", b"x").status == dav("PUT", "made", b"x").status == 409
    for name in ["over dav", "over files", "moved"]:
        tierd.put(name, b"x")
    tierd.restart()
    assert sorted(dav.members()) == ["made/", "moved", "over dav", "over files"]


def test_a_folder_finds_a_new_tier_when_its_own_is_removed(dav):
    dav.mkcol("empty")
    dav.tierd.stop()
    del dav.tierd.config["tier ssd"]
    dav.tierd.start()
    assert dav.members() == ["empty/"] and (dav.tierd.root("hdd") / "empty").is_dir()


def test_a_copy_has_the_bytes_folders_and_properties(dav):
    dav.mkcol("a"), dav.mkcol("a/empty"), dav.tierd.put("a/b/file", noise(3 * MB))
    dav.tierd.move("a/b/file", "cold"), dav.tierd.put("c/old", b"old")
    dav.set_note("a/b/file", "file"), dav.set_note("a/b", "folder")
    assert dav.copy("a", "c", Overwrite="F") == 412 and dav.copy("a", "c") == 204
    assert dav.tree("c") == {"c/b/": None, "c/b/file": noise(3 * MB), "c/empty/": None}
    assert dav.note("c/b") == "folder" and dav.note("c/b/file") == dav.note("a/b/file") == "file"


@pytest.mark.parametrize("method", ["COPY", "MOVE"])
def test_a_bad_destination_changes_nothing(dav, method):
    dav.tierd.put("a/b/file", b"x")
    for url, status in {"/dav/a/b/c": 400, "/dav/a": 400, "/dav/": 400, "/dav/a/b": 403,
                        "/dav/../x": 400, "/dav/%2e%2e/x": 400, "/dav/.tierd/x": 400,
                        "/dav/x%00": 400, "/files/x": 502, "http://elsewhere.invalid/dav/x": 502,
                        "/dav/no/folder": 409, "/dav/" + "n" * 256: 400}.items():
        assert dav(method, "a/b", Destination=url).status == status, url
    assert dav("DELETE", "").status == 400
    assert dav.tree() == {"a/": None, "a/b/": None, "a/b/file": b"x"}


def test_urls_carry_the_prefix_of_a_proxy(tierd):
    tierd.config["server"]["public_url"] = "https://files.example.org/store"
    dav = Dav(tierd.start())
    tierd.put("a", b"x")
    assert dav("MOVE", "a", Destination="https://files.example.org/store/dav/b").status == 201
    assert b"<D:href>/store/dav/b</D:href>" in dav("PROPFIND", "", Depth="1").body


def test_properties_are_kept_exactly_until_the_file_goes(dav):
    dav.tierd.put("file", b"x")
    dav.patch("file", '<note xml:lang="de" xmlns:x="urn:x" x:a="&quot;&#10;">'
              '&lt;\x85<b xmlns=""/>😀</note>')
    dav.tierd.put("file", b"y"), dav.tierd.move("file", "cold"), dav.tierd.restart()
    note = ElementTree.fromstring(dav("PROPFIND", "file").body).find(f".//{NOTE}")
    assert (note.text, note[0].tag, note[0].tail) == ("<\x85", "b", "😀")
    assert note.attrib == {"{urn:x}a": '"\n', "{http://www.w3.org/XML/1998/namespace}lang": "de"}
    reply = dav.patch("file", "<note>new</note><D:getetag>forged</D:getetag>")
    assert b"403" in reply.body and b"424" in reply.body and dav.note("file") == "<\x85"
    dav.tierd.delete("file"), dav.tierd.put("file", b"x")
    assert dav.note("file") is None


def test_limits(dav):
    dav.tierd.put("file", b"x")
    assert dav("PROPFIND", "").status == dav("PROPFIND", "", Depth="infinity").status == 403
    assert dav("PROPFIND", "file", '<!DOCTYPE a [<!ENTITY b "c">]>'
               '<propfind xmlns="DAV:"><allprop/>&b;</propfind>').status == 400
    assert dav.patch("file", "<a>" * 40 + "</a>" * 40).status == 400
    assert dav.patch("file", "<a/>" * 5000).status == 400
    assert dav.patch("file", f"<a>{'x' * 300 * KB}</a>").status == 413
    assert dav.patch("file", f"<a>{'x' * 200 * KB}</a>").status == 507
    assert dav.patch("file", "".join(f"<p{n}/>" for n in range(257))).status == 507
    assert b"urn:test" not in dav("PROPFIND", "file").body
    assert dav.patch("file", "".join(f"<p{n}/>" for n in range(256))).status == 207
    assert dav("LOCK", "file", LOCK.format("shared").replace("a test", "x" * 5000)).status == 400
    for header in ["junk", "(<a>", "()", "<a>", "(Not)", "(<a>) " * 300]:
        assert dav("PUT", "file", b"y", If=header).status == 400, header


def test_the_number_of_locks_is_limited(dav):
    connection = http.client.HTTPConnection(urlsplit(dav.tierd.url).netloc)
    for number in range(4097):
        connection.request("LOCK", "/dav/", LOCK.format("shared"))
        reply = connection.getresponse()
        assert reply.read() and reply.status == (200 if number < 4096 else 507)


def test_a_lock_holds_against_the_files_api_and_through_a_restart(dav):
    tierd = dav.tierd
    tierd.put("folder/file", b"old")
    token = dav.lock("folder")
    tierd.restart()
    assert tierd.try_put("folder/file", b"new").json["error"] == "locked"
    assert tierd.try_put("folder/deep/new", b"new").status == tierd.delete("folder/file") == 423
    assert dav.move("folder", "elsewhere") == 423
    tierd.move("folder/file", "cold")
    assert tierd.try_put("folder/file", b"new", {"If": f"({token})"}).status == 204
    assert dav("UNLOCK", "folder", Lock_Token=token).status == 204
    dav.lock("folder/file", Timeout="Second-2")
    assert dav("DELETE", "folder").status == 423
    eventually(lambda: tierd.delete("folder/file") == 204, "the lock to expire")


def test_a_lock_taken_during_an_upload_stops_it(dav):
    def body():
        yield noise(MB)
        eventually(dav.tierd.temporaries, "the upload to begin")
        dav.lock("file")
        yield b"the rest"

    dav.tierd.put("file", b"old")
    assert dav.tierd.try_put("file", body()).status == 423 and dav.read("file") == b"old"


def test_roles(tierd):
    tokens = tierd.folder / "tokens"
    tokens.write_text(f"read {'r' * 32}\nwrite {'w' * 32}\n"), tokens.chmod(0o600)
    tierd.config["server"]["tokens_file"] = tokens
    tierd.plant("ssd", "file", b"x")
    dav = Dav(tierd.start())
    reading = ["OPTIONS", "GET", "HEAD", "PROPFIND"]
    writing = ["PUT", "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "DELETE"]
    for method in reading + writing:
        assert dav(method, "file").status == 401
        assert (dav(method, "file", Authorization=f"Bearer {'r' * 32}").status == 403) == (
            method in writing)
        assert dav(method, "file", Authorization=f"Bearer {'w' * 32}").status not in (401, 403)


def test_many_ranges_are_one_access_weighted_by_their_bytes(tierd):
    for name in ["whole", "part", "unread"]:
        tierd.plant("cold", name, noise(8 * MB))
    dav, warmth = Dav(tierd.start()), []
    for name, ranges in [("whole", 20), ("part", 5)]:
        for start in range(0, ranges * 400 * KB, 400 * KB):
            assert dav("GET", name, Range=f"bytes={start}-{start + 400 * KB - 1}").status == 206
        dav("HEAD", "unread"), dav.members()
        assert eventually(lambda: accesses(tierd) - len(warmth)) == 1
        warmth.append(tierd.stat(name)["temperature"])
    assert warmth[0] > warmth[1] > tierd.stat("unread")["temperature"]
    dav.read("unread"), dav.read("unread")
    eventually(lambda: accesses(tierd) == 4)


def test_a_range_that_is_redirected_promotes_no_file_either(tierd):
    tierd.config["policy"]["name"] = "rl"
    for name in ["glanced", "read"]:
        tierd.plant("cold", f"{name}/file", noise(MB))
    reply = tierd.start().request("GET", "/files/glanced/file", headers={"Range": "bytes=0-99"})
    assert reply.status == 307 and tierd.get("read/file")
    eventually(lambda: accesses(tierd) == 2), tierd.settle()
    assert tierd.tier_of("glanced/file") == "cold" != tierd.tier_of("read/file")


def test_a_huge_folder_is_listed_in_little_memory(tierd):
    count = int(os.environ.get("TIERD_MANY", 100_000))
    (tierd.root("cold") / "huge").mkdir()
    for number in range(count):
        if number % 50_000 == 0:
            first = tierd.plant("cold", f"huge/file {number}", b"")
        else:
            os.link(first, first.with_name(f"file {number}"))
    tierd.environment["ASAN_OPTIONS"] = os.environ.get("ASAN_OPTIONS", "") + ":quarantine_size_mb=1"
    dav = Dav(tierd.start())
    before, began = peak_memory(tierd), time.monotonic()
    body = dav("PROPFIND", "huge", Depth="1").body
    growth = peak_memory(tierd) - before
    print(f"{len(body)} bytes in {time.monotonic() - began:.2f} s; the peak grew by {growth} bytes")
    hrefs = [part[:part.index(b"<")] for part in body.split(b"<D:href>")[1:]]
    assert len(hrefs) == len(set(hrefs)) == count + 1 and body.endswith(b"</D:multistatus>\n")
    assert growth < 10 * MB
    shutil.rmtree(tierd.root("cold") / "huge")


def test_windows_sets_a_files_time_by_a_property(tierd, dav):
    def set_time(text):
        return dav.patch("a", '<Win32LastModifiedTime xmlns="urn:schemas-microsoft-com:">'
                         f'{text}</Win32LastModifiedTime><note>{text}</note>').body

    date = "Tue, 14 Nov 2023 22:13:20 GMT"
    assert dav("PUT", "a", b"x", X_OC_Mtime="1000").headers["X-OC-Mtime"] == "accepted"
    assert b"409 Conflict" in set_time("soon")
    assert tierd.stat("a")["mtime"] == 1000 and dav.note("a") is None
    assert b"200 OK" in set_time(date) and dav.note("a") == date
    tierd.restart()
    assert dav("HEAD", "a").headers["Last-Modified"] == date
    assert (tierd.root("ssd") / "a").stat().st_mtime == 1700000000
    assert dav.read("a") == b"x" and tierd.status()["findings"]["changed"] == 0


def test_a_name_is_found_in_its_other_unicode_form(tierd, dav):
    composed, decomposed = "caf\u00e9/r\u00e9sum\u00e9", "cafe\u0301/re\u0301sume\u0301"
    tierd.put(composed, b"first")
    assert dav.read(decomposed) == b"first"
    assert dav("PUT", decomposed, b"second").status == 204
    assert dav.tree() == {"caf\u00e9/": None, composed: b"second"}
    tierd.put(decomposed, b"other")
    assert (dav.read(composed), dav.read(decomposed)) == (b"second", b"other")
