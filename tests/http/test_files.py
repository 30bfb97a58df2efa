"""The contract's routes for files."""
import concurrent.futures
import os
import random
import time
from email.utils import formatdate

import pytest

from harness import KB, MB, encode, eventually, fetch, noise, run
from loads import NAMES


def chunks(data, seed=0):
    generator, at = random.Random(seed), 0
    while at < len(data):
        size = generator.choice([1, 7, 1000, 16384, 70000, 600000])
        yield data[at:at + size]
        at += size


def test_a_file_is_created_replaced_read_and_deleted(tierd):
    tierd.start()
    assert tierd.request("GET", "/healthz").status == 200
    assert tierd.put("docs/a.txt", b"one").status == 201
    assert tierd.put("docs/a.txt", b"three").status == 204
    assert tierd.get("docs/a.txt") == b"three"
    assert tierd.copies("docs/a.txt") == {"ssd": b"three"}
    assert tierd.delete("docs/a.txt") == 204
    assert tierd.delete("docs/a.txt") == 404
    assert tierd.try_get("docs/a.txt").json["error"] == "not_found"
    assert tierd.copies("docs/a.txt") == {}
    assert (tierd.status()["files"], tierd.tier("ssd")["used"]) == (0, 0)


def test_metadata_matches_the_file(tierd):
    tierd.start().put("a.json", noise(5000))
    stat, file = tierd.stat("a.json"), tierd.root("ssd") / "a.json"
    assert (stat["path"], stat["size"], stat["tier"]) == ("a.json", 5000, "ssd")
    assert stat["mtime"] == pytest.approx(file.stat().st_mtime, abs=1e-4)
    assert stat["checksum"] == run("xxhsum", "-H2", file).stdout.split()[0]
    assert 0 <= stat["temperature"] <= 1
    head = tierd.request("HEAD", "/files/a.json")
    assert (head.status, head.headers["Content-Length"], head.body) == (200, "5000", b"")
    assert head.headers["Content-Type"] == "application/json"


def test_only_get_and_locate_count_as_reads(tierd):
    tierd.plant("cold", "a", b"x")
    tierd.start()
    tierd.request("HEAD", "/files/a"), tierd.stat("a"), tierd.listing(), tierd.explain("a")
    assert tierd.status()["accesses"] == 0
    located = tierd.api("/v1/locate/a")
    assert set(located) == {"path", "size", "tier", "url", "expires"}
    assert fetch("GET", located["url"]).body == fetch("GET", located["url"]).body == b"x"
    tierd.get("a")
    assert tierd.status()["accesses"] == 2


@pytest.mark.parametrize("size", [0, 1, 262143, 262144, 262145, 3 * MB])
def test_every_size_round_trips_plain_and_chunked(tierd, size):
    tierd.start()
    data = noise(size)
    tierd.put("plain", data)
    for seed in range(3):
        tierd.put("chunked", chunks(data, seed))
        assert tierd.get("chunked") == data
    assert tierd.get("plain") == data


def test_awkward_names_round_trip(tierd):
    tierd.start()
    for name in NAMES:
        tierd.put(name, os.fsencode(name))
        tierd.move(name, "cold")
    tierd.restart()
    for name in NAMES:
        assert tierd.get(name) == os.fsencode(name)
        assert tierd.copies(name) == {"cold": os.fsencode(name)}
    listed = [entry.get("encoded_path", encode(entry["path"]))
              for entry in tierd.listing("limit=1")]
    assert listed == [encode(name) for name in sorted(NAMES, key=os.fsencode)]


def test_a_url_follows_its_file_and_outlasts_a_restart(tierd):
    tierd.start().put("a", noise(MB))
    url = tierd.api("/v1/locate/a")["url"]
    etag = fetch("GET", url).headers["ETag"]
    tierd.move("a", "cold")
    old = tierd.url
    tierd.restart()
    reply = fetch("GET", url.replace(old, tierd.url))
    assert (reply.body, reply.headers["ETag"]) == (noise(MB), etag)


def test_a_url_cannot_be_altered_and_expires(tierd):
    tierd.config["server"]["url_lifetime"] = "1s"
    tierd.start().put("a", b"a"), tierd.put("b", b"secret")
    url = tierd.api("/v1/locate/a")["url"]
    for forged in [url.replace("/a?", "/b?"), url.replace("expires=", "expires=1"), url[:-1],
                   url.split("?")[0], url + "0"]:
        assert fetch("GET", forged).json["error"] == "bad_signature"
    eventually(lambda: fetch("GET", url).status == 403)
    assert fetch("GET", url).json["error"] == "expired"


def test_ranges(tierd):
    data = noise(MB)
    tierd.start().put("a", data), tierd.put("empty", b"")
    for text, start, end in [("0-0", 0, 1), ("10-19", 10, 20), ("999990-", 999990, MB),
                             ("-5", MB - 5, MB), ("5-99999999999999999999999", 5, MB),
                             ("-2000000", 0, MB), ("1-700000", 1, 700001)]:
        reply = tierd.try_get("a", {"Range": f"bytes={text}"})
        assert (reply.status, reply.body) == (206, data[start:end])
        assert reply.headers["Content-Range"] == f"bytes {start}-{end - 1}/{MB}"
    for text in ["bytes=5-2", "bytes=a-b", "lines=1-2", "bytes=0-1,5-6", "bytes=-", "bytes="]:
        reply = tierd.try_get("a", {"Range": text})
        assert (reply.status, reply.body) == (200, data)
    for path, text, size in [("a", f"{MB}-", MB), ("a", "-0", MB), ("empty", "0-", 0)]:
        reply = tierd.try_get(path, {"Range": f"bytes={text}"})
        assert (reply.status, reply.headers["Content-Range"]) == (416, f"bytes */{size}")


def test_conditional_reads(tierd):
    headers = tierd.start().put("a", b"0123456789").headers
    etag, date, past = headers["ETag"], headers["Last-Modified"], formatdate(1e9, usegmt=True)
    for conditions, status in [
            ({"If-None-Match": etag}, 304), ({"If-None-Match": f'"x", W/{etag}'}, 304),
            ({"If-None-Match": '"x"', "If-Modified-Since": date}, 200),
            ({"If-Modified-Since": date}, 304), ({"If-Modified-Since": past}, 200),
            ({"If-Modified-Since": "yesterday"}, 200), ({"If-Match": etag}, 200),
            ({"If-Match": f"W/{etag}"}, 412), ({"If-Unmodified-Since": past}, 412),
            ({"Range": "bytes=0-1", "If-Range": etag}, 206),
            ({"Range": "bytes=0-1", "If-Range": date}, 206),
            ({"Range": "bytes=0-1", "If-Range": '"x"'}, 200)]:
        assert tierd.try_get("a", conditions).status == status, conditions
    tierd.put("a", b"9876543210")
    assert tierd.try_get("a", {"If-None-Match": etag}).body == b"9876543210"


def test_of_many_conditional_writes_exactly_one_wins(tierd):
    etag = tierd.start().put("a", b"old").headers["ETag"]
    for path, condition, success in [("a", {"If-Match": etag}, 204),
                                     ("b", {"If-None-Match": "*"}, 201)]:
        with concurrent.futures.ThreadPoolExecutor(8) as pool:
            replies = pool.map(lambda i: tierd.try_put(path, noise(MB, i), condition), range(8))
            statuses = [reply.status for reply in replies]
        assert sorted(statuses) == [success] + [412] * 7
        assert tierd.get(path) == noise(MB, statuses.index(success))
    assert tierd.request("DELETE", "/files/a", headers={"If-Match": etag}).status == 412
    assert tierd.temporaries() == []


def test_listing_pages_by_prefix_and_by_folder(tierd):
    paths = ["a", "b/1", "b/2", "b/c/3", "b/c/4", "b/d/5", "b/e", "b0", "c"]
    for path in paths:
        tierd.plant("cold", path, b"")
    tierd.start()
    assert [entry["path"] for entry in tierd.listing("limit=2")] == paths
    assert [entry["path"] for entry in tierd.listing("prefix=b/&limit=4")] == paths[1:7]
    assert tierd.api("/v1/files?limit=9")["next"] is None
    for limit in [1, 2, 100]:
        entries, after = [], ""
        while after is not None:
            page = tierd.api(f"/v1/files?prefix=b/&delimiter=/&limit={limit}&after={after}")
            entries += sorted(entry["path"] for entry in page["files"] + page["folders"])
            after = page["next"]
        assert entries == ["b/1", "b/2", "b/c/", "b/d/", "b/e"]
    for query in ["limit=0", "limit=-1", "limit=x", "prefix=%zz", "delimiter=-"]:
        assert tierd.request("GET", f"/v1/files?{query}").status == 400


def test_listing_finds_names_and_empty_folders_only_on_request(tierd):
    def found(query):
        page = tierd.api(f"/v1/files?{query}")
        return sorted(entry.get("encoded_path", entry["path"])
                      for entry in page["files"] + page["folders"])

    for path in ["Straße", "ΟΔΟΣ", "a/Report.PDF", "reports/b", "\udcffCAFE\u0301", "한글"]:
        tierd.plant("cold", path, b"")
    (tierd.root("cold") / "a/no reports").mkdir()
    tierd.start()
    for text, paths in [("STRASSE", ["Straße"]), ("οδος", ["ΟΔΟΣ"]), ("report", ["a/Report.PDF"]),
                        ("caf\u00e9", ["%FFCAFE%CC%81"]), ("\udcffc", ["%FFCAFE%CC%81"]),
                        ("\u1112\u1161\u11ab", ["한글"]), ("\udcfe", [])]:
        assert found(f"contains={encode(text)}") == paths, text
    assert found("delimiter=/&contains=REPORT") == ["reports/"]
    assert found("delimiter=/&prefix=a/") == ["a/Report.PDF"]
    assert found("delimiter=/&prefix=a/&empty_folders=yes") == ["a/Report.PDF", "a/no reports/"]
    assert found("prefix=report") == ["reports/b"] and found("prefix=Report") == []
    assert tierd.request("GET", "/v1/files?empty_folders=1").status == 400


def test_a_path_is_a_file_or_a_folder_across_all_tiers(tierd):
    tierd.plant("cold", "file", b"f"), tierd.plant("cold", "folder/sub/a", b"a")
    tierd.start()
    assert tierd.try_put("file/below", b"x").status == 409
    assert tierd.try_put("folder", b"x").status == 409
    tierd.move("folder/sub/a", "ssd")
    assert tierd.delete("folder/sub/a") == 204
    tierd.put("folder", b"now a file")
    tierd.move("folder", "cold")
    assert tierd.copies("folder") == {"cold": b"now a file"}


@pytest.mark.parametrize("chunked", [False, True])
def test_an_upload_spills_down_and_is_507_when_nothing_has_room(tierd, chunked):
    for tier, capacity in [("ssd", "300kB"), ("hdd", "1MB"), ("cold", "3MB")]:
        tierd.config[f"tier {tier}"]["capacity"] = capacity
    tierd.start()
    send = chunks if chunked else bytes
    for size, tier in [(300 * KB, "ssd"), (900 * KB, "hdd"), (2 * MB, "cold")]:
        tierd.put(tier, send(noise(size)))
        assert tierd.copies(tier) == {tier: noise(size)}
    reply = tierd.try_put("hdd", send(noise(20 * MB)))
    assert (reply.status, reply.json["error"]) == (507, "no_space")
    assert tierd.get("hdd") == noise(900 * KB)
    assert tierd.temporaries() == []
    tierd.put("cold", send(noise(2 * MB, 1)))  # fits only because it frees what it replaces
    assert tierd.copies("cold") == {"cold": noise(2 * MB, 1)}


def test_a_replaced_file_keeps_its_mode_and_a_folder_is_made_like_its_twin(tierd):
    file = tierd.plant("cold", "private/a", b"old")
    file.chmod(0o4640), file.parent.chmod(0o710)
    os.setxattr(file, "user.tag", b"kept")
    tierd.plant("cold", "secret/a", b"old").parent.chmod(0o700)
    tierd.start().put("private/a", b"new"), tierd.put("secret/new/b", b"new")
    file = tierd.root("ssd") / "private/a"
    assert tierd.copies("private/a") == {"ssd": b"new"}
    assert (file.stat().st_mode & 0o7777, os.getxattr(file, "user.tag")) == (0o640, b"kept")
    assert time.time() - file.stat().st_mtime < 600
    assert file.parent.stat().st_mode & 0o777 == 0o710
    assert (tierd.root("ssd") / "secret").stat().st_mode & 0o777 == 0o700


def test_a_move_that_cannot_be_made_says_why(tierd):
    tierd.plant("cold", "big", noise(11 * MB))
    tierd.start()
    for body, status, words in [
            ({"path": "big", "tier": "ssd"}, 507, "tier ssd has"),
            ({"path": "big", "tier": "tape"}, 400, "ssd, hdd, cold"),
            ({"path": "none", "tier": "ssd"}, 404, "no file"), ({"path": "big"}, 400, "tier"),
            ({"path": "../x", "tier": "ssd"}, 400, ".."), ({"path": 1, "tier": "ssd"}, 400, "path"),
            ({"path": "big", "teir": "ssd"}, 400, 'did you mean "tier"')]:
        reply = tierd.post("move", **body)
        assert reply.status == status and words in reply.json["message"]
    for body in [b"{", b"[]", b"\xff", b"[" * 50000]:
        assert tierd.request("POST", "/v1/move", body).status == 400
    assert tierd.request("POST", "/v1/move", b" " * MB).status == 413
    assert tierd.request("POST", "/v1/move", chunks(b" " * MB)).status == 413
    assert tierd.request("GET", "/v1/move").headers["Allow"] == "POST"
    assert tierd.request("GET", "/v2/nothing").json["error"] == "no_route"


def test_the_bytes_can_be_had_in_one_request(tierd):
    tierd.start().put("a", b"0123456789")
    before = tierd.status()["accesses"]
    whole = tierd.request("GET", "/files/a?redirect=no")
    assert (whole.status, whole.body) == (200, b"0123456789")
    eventually(lambda: tierd.status()["accesses"] == before + 1)
    part = tierd.request("GET", "/files/a?redirect=no", headers={"Range": "bytes=2-4"})
    assert (part.status, part.body) == (206, b"234")
    assert [tierd.request("GET", f"/files/{target}").status for target in [
        "a?redirect=yes", "a?redirect=maybe", "absent?redirect=no"]] == [307, 400, 404]


@pytest.mark.parametrize("given, nanos", [
    ("1700000000", 1700000000 * 10 ** 9), ("1600000000.000000042", 1600000000 * 10 ** 9 + 42),
    ("-1.5", -1500000000)])
def test_a_put_can_give_the_files_time(tierd, given, nanos):
    reply = tierd.start().try_put("a", b"x", {"X-OC-Mtime": given})
    assert (reply.status, reply.headers["X-OC-Mtime"]) == (201, "accepted")
    tierd.move("a", "cold"), tierd.restart()
    assert (tierd.root("cold") / "a").stat().st_mtime_ns == nanos
    assert tierd.request("HEAD", "/files/a").headers["ETag"] == reply.headers["ETag"]
    for wrong in ["yesterday", "1e9", "", "99999999999"]:
        assert tierd.try_put("b", b"x", {"X-OC-Mtime": wrong}).status == 400


def test_versions_with_one_size_and_one_given_time_have_different_etags(tierd):
    tierd.start()
    tags = [tierd.try_put("a", data, {"X-OC-Mtime": "1700000000"}).headers["ETag"]
            for data in [b"one", b"two", b"six"]]
    assert len(set(tags)) == 3 and tierd.stat("a")["mtime"] == pytest.approx(1700000000, abs=1e-5)
    assert tierd.try_put("a", b"ten", {"If-Match": tags[0]}).status == 412
