"""Tokens, TLS, and what a browser can be made to do."""
import contextlib
import http.client
import socket
import ssl
from urllib.parse import urlsplit

import pytest

import browser
from api_support import ROLES, TOKENS, basic, bearer, route_table, use_tokens
from harness import MB, PATIENCE, encode, eventually, fetch, noise, run

NEW_TOKEN = "renewed:8c1f0a7e55d94b26"


def status_with(tierd, headers, method="GET", target="/v1/status"):
    """Without the token that the harness would add."""
    return fetch(method, tierd.url + target, headers=headers, context=tierd.tls).status


def check_config(tierd):
    tierd.write_config()
    return run(tierd.binary, "serve", "--check", "-c", tierd.config_file)


def address_of(tierd):
    return "127.0.0.1", urlsplit(tierd.url).port


@pytest.mark.parametrize("scheme", [bearer, basic])
def test_each_role_against_each_route(tierd, scheme):
    use_tokens(tierd).start()
    for (method, path), needed in route_table().items():
        for role in ROLES:
            tierd.put("a", b"x")
            target = path.replace("{path}", "a")
            if path == "/data/{path}":
                target = tierd.api("/v1/locate/a")["url"].removeprefix(tierd.url)
            reply = fetch(method, tierd.url + target, b"{}" if method in ("PUT", "POST") else None,
                          scheme(TOKENS[role]) if role in TOKENS else {})
            if ROLES.index(role) >= ROLES.index(needed):
                assert reply.status not in (401, 403) and reply.status < 500, (method, path, role)
            else:
                assert reply.status == (403 if role in TOKENS else 401), (method, path, role)
                assert tierd.get("a") == b"x"


def test_webdav_has_the_same_guards(tierd):
    use_tokens(tierd).start().put("a.html", b"x")
    reader, target = basic(TOKENS["read"]), "/dav/a.html"
    for method in ["GET", "HEAD", "PROPFIND"]:
        assert status_with(tierd, {}, method, target) == 401
        assert status_with(tierd, {**reader, "Depth": "0"}, method, target) in (200, 207)
    for method in ["PUT", "DELETE", "MKCOL", "COPY", "MOVE", "PROPPATCH", "LOCK", "UNLOCK"]:
        assert status_with(tierd, {}, method, target) == 401
        assert status_with(tierd, reader, method, target) == 403
        assert tierd.request(method, target, headers={"Origin": "null"}).status == 403
    assert tierd.request("GET", target).headers["Content-Security-Policy"] == "sandbox"


def test_the_table_gives_no_role_too_much():
    for (method, path), role in route_table().items():
        if path in ("/healthz", "/data/{path}"):
            assert method in ("GET", "HEAD")
        elif method == "POST" or path == "/v1/backup":
            assert role == "admin", path
        elif method in ("PUT", "DELETE"):
            assert role in ("write", "admin"), path
        else:
            assert role != "anyone", path


def test_only_a_whole_token_is_accepted(tierd):
    use_tokens(tierd).start()
    token = TOKENS["read"]
    for headers in [basic("", user=token), basic(token, user=""),
                    {"Authorization": f"bearer  {token}"}]:
        assert status_with(tierd, headers) == 200, headers
    for value in ["", "Bearer", "Basic", token, f"Token {token}", f"Bearer {token[:-1]}",
                  f"Bearer {token}x", f"Bearer {token.upper()}", f"Basic {token}", "Basic ====",
                  "Basic " + "A" * 5000, basic("wrong", user=token)["Authorization"]]:
        assert status_with(tierd, {"Authorization": value}) == 401, value
    challenges = fetch("GET", tierd.url + "/").headers.get_all("WWW-Authenticate")
    assert [challenge.split()[0] for challenge in challenges] == ["Basic", "Bearer"]


def test_a_signed_url_needs_no_token_and_opens_one_file_for_a_time(tierd):
    use_tokens(tierd).start().put("a", b"first")
    tierd.put("b", b"second")
    url = tierd.api("/v1/locate/a")["url"]
    assert fetch("GET", url).body == b"first"
    for changed in [url.replace("/data/a", "/data/b"), url.replace("expires=", "expires=9"),
                    url[:-1], url.split("?")[0]]:
        assert fetch("GET", changed).json["error"] == "bad_signature"
    assert fetch("PUT", url, b"x").status == fetch("DELETE", url).status == 405

    tierd.config["server"]["url_lifetime"] = "1s"
    assert tierd.reload()
    url = tierd.api("/v1/locate/a")["url"]
    eventually(lambda: fetch("GET", url).status != 200)
    assert fetch("GET", url).json["error"] == "expired"


def test_tokens_are_renewed_on_reload_and_never_repeated(tierd):
    tierd.config["server"]["log_level"] = "debug"
    use_tokens(tierd).start().put("a", b"x")
    replies = [tierd.request("GET", path.replace("{path}", "a"), headers=scheme(token))
               for method, path in route_table() if method == "GET"
               for token in [*TOKENS.values(), NEW_TOKEN] for scheme in (bearer, basic)]

    for broken in [f"{NEW_TOKEN}\n", f"{NEW_TOKEN} admin\n", f"admin {NEW_TOKEN} more\n",
                   "admin short\n", "# none\n"]:
        assert not use_tokens(tierd, broken).reload()
        assert status_with(tierd, bearer(TOKENS["read"])) == 200
    assert use_tokens(tierd, f"\ufeff# renewed\r\nadmin {NEW_TOKEN}\r\n").reload()
    assert status_with(tierd, bearer(TOKENS["admin"])) == 401
    assert status_with(tierd, bearer(NEW_TOKEN)) == status_with(tierd, basic(NEW_TOKEN)) == 200

    said = tierd.log + "".join(f"{reply.headers}{reply.body}" for reply in replies)
    for token in [*TOKENS.values(), NEW_TOKEN]:
        assert token[-16:] not in said and basic(token)["Authorization"] not in said


def test_a_tokens_file_that_all_can_read_is_warned_of(tierd):
    use_tokens(tierd).config["server"]["tokens_file"].chmod(0o644)
    assert "chmod o-r" in tierd.start().log


@pytest.mark.parametrize("listen", ["0.0.0.0:7070", "[::]:7070", "192.0.2.1:7070"])
def test_beyond_loopback_the_config_needs_tokens(tierd, listen):
    tierd.config["server"]["listen"] = listen
    refused = check_config(tierd)
    assert refused.returncode == 2 and "set tokens_file" in refused.stderr
    assert check_config(use_tokens(tierd)).returncode == 0


def test_without_tokens_a_foreign_host_or_origin_is_refused(tierd):
    tierd.config["server"]["public_url"] = "https://files.example.org/store"
    tierd.start()
    for headers in [{"Host": "localhost:1"}, {"Host": "[::1]"}, {"Host": "files.example.org"},
                    {"Origin": tierd.url}, {"Origin": "https://files.example.org"}]:
        assert status_with(tierd, headers) == 200, headers
    for name, value in [("Host", "example.org"), ("Host", "localhost.example.org"),
                        ("Host", "127.0.0.1.example.org"), ("Origin", "null"),
                        ("Origin", "http://example.org"), ("Origin", "http://127.0.0.1:1"),
                        ("Origin", tierd.url + ".example.org")]:
        for method, path in route_table():
            assert status_with(tierd, {name: value}, method, path.replace("{path}", "a")) == 403
    assert status_with(tierd, {"Host": "localhost/<b>"}) == 400
    assert not tierd.status()["moves"]["paused"]


def test_with_tokens_another_site_still_cannot_change_anything(tierd):
    use_tokens(tierd).start()
    assert tierd.request("GET", "/v1/status", headers={"Host": "files.example.org"}).status == 200
    foreign = {**basic(TOKENS["admin"]), "Origin": "http://example.org"}
    assert tierd.request("POST", "/v1/pause", headers=foreign).json["error"] == "foreign_origin"
    assert "Access-Control-Allow-Origin" not in tierd.request("GET", "/", headers=foreign).headers


def test_in_a_browser_stored_files_get_no_power(tierd):
    script = "<script>document.documentElement.id = 'ran'</script>"
    pages = {"page.html": f"<html><p>stored</p>{script}</html>",
             "image.svg": f"<svg xmlns='http://www.w3.org/2000/svg'><g>stored</g>{script}</svg>",
             "page.txt": f"<html><p>stored</p>{script}</html>"}
    tierd.start()
    with browser.chromium() as driver:
        def marked():
            return driver.execute_script("return document.documentElement.id") == "ran"

        for name, text in pages.items():
            tierd.put(name, text.encode())
            for reply in [tierd.try_get(name), tierd.try_get(name, {"Range": "bytes=1-"})]:
                assert reply.headers["Content-Security-Policy"] == "sandbox"
                assert reply.headers["X-Content-Type-Options"] == "nosniff"
            driver.get(f"{tierd.url}/files/{name}")
            assert "stored" in driver.page_source and not marked(), name
        driver.get((tierd.root("ssd") / "page.html").as_uri())
        assert marked()  # so it is tierd's headers that stop it

        # That page is of another site. It may embed a signed URL, and nothing else.
        embed = ("const image = new Image(), done = arguments[1]; image.src = arguments[0];"
                 "image.onload = image.onerror = (event) => done(event.type)")
        signed = tierd.api("/v1/locate/image.svg")["url"]
        assert driver.execute_async_script(embed, signed) == "load"
        assert driver.execute_async_script(embed, f"{tierd.url}/files/image.svg") == "error"


def test_a_name_cannot_add_a_header(tierd):
    name = "a\r\nSet-Cookie: stolen=1\r\n\r\n<b>\udcff.html"
    tierd.start()
    target = f"/files/{encode(name)}"
    replies = [tierd.try_get(name), tierd.put(name, b"x"), tierd.request("GET", target),
               tierd.request("HEAD", target), tierd.try_get(name)]
    assert [reply.status for reply in replies] == [404, 201, 307, 200, 200]
    assert all("Set-Cookie" not in reply.headers for reply in replies)
    assert replies[0].headers["Content-Type"] == "application/json"
    assert f"/data/{encode(name)}?" in replies[2].headers["Location"]


def test_one_client_cannot_take_every_connection(tierd):
    def served(source):
        client = http.client.HTTPConnection(*address_of(tierd), PATIENCE, (source, 0))
        held.callback(client.close)
        with contextlib.suppress(ConnectionError):
            client.request("GET", "/healthz")
            return bool(client.getresponse().read())
        return False

    tierd.config["server"]["max_connections_per_client"] = 3
    tierd.start()
    with contextlib.ExitStack() as held:
        assert [served("127.0.0.1") for _ in range(5)] == [True] * 3 + [False] * 2
        assert served("127.0.0.2")
        held.close()
        eventually(lambda: served("127.0.0.1"))


def certify(tierd, name):
    """Makes a certificate and its key, and has the config name them. Returns who trusts it."""
    certificate, key = tierd.folder / f"{name}.pem", tierd.folder / f"{name}.key"
    made = run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
               "-nodes", "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1",
               "-out", certificate, "-keyout", key)
    assert made.returncode == 0, made.stderr
    tierd.config["server"].update(tls_certificate=certificate, tls_key=key)
    return ssl.create_default_context(cafile=certificate)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_large_bodies_stream_both_ways_over_tls(tierd, version):
    tierd.tls = certify(tierd, "server")
    tierd.tls.minimum_version = tierd.tls.maximum_version = version
    use_tokens(tierd).start()
    data = noise(24 * MB + 1)
    tierd.put("sized", data)
    tierd.put("chunked", (data[at:at + 99991] for at in range(0, len(data), 99991)))
    assert tierd.get("sized") == tierd.get("chunked") == data
    assert tierd.try_get("sized", {"Range": f"bytes={MB}-"}).body == data[MB:]
    assert tierd.api("/v1/locate/sized")["url"].startswith("https://")
    assert tierd.try_put("refused", data, bearer(TOKENS["read"])).status == 403


@pytest.mark.filterwarnings("ignore:ssl.TLSVersion")
def test_a_tls_port_speaks_nothing_weaker(tierd):
    old = certify(tierd, "server")
    old.set_ciphers("DEFAULT:@SECLEVEL=0")
    old.minimum_version, old.maximum_version = ssl.TLSVersion.TLSv1, ssl.TLSVersion.TLSv1_1
    tierd.start()
    with pytest.raises((ConnectionError, http.client.HTTPException)):
        fetch("GET", tierd.url.replace("https", "http") + "/healthz")
    with socket.create_connection(address_of(tierd), PATIENCE) as client:
        with pytest.raises((ssl.SSLError, ConnectionError), match="EOF|alert|reset"):
            old.wrap_socket(client, server_hostname="127.0.0.1")


def test_a_certificate_is_renewed_on_reload_unless_its_key_is_wrong(tierd):
    tierd.tls = certify(tierd, "server")
    tierd.start()
    with contextlib.closing(http.client.HTTPSConnection(
            *address_of(tierd), timeout=PATIENCE, context=tierd.tls)) as earlier:
        earlier.connect()
        renewed = certify(tierd, "server")
        assert tierd.reload()
        earlier.request("GET", "/healthz")
        assert earlier.getresponse().status == 200
    with pytest.raises(ssl.SSLCertVerificationError):
        tierd.status()
    tierd.tls = renewed
    assert status_with(tierd, {}) == 200

    certify(tierd, "stranger")
    tierd.config["server"]["tls_key"] = tierd.folder / "server.key"
    assert not tierd.reload() and status_with(tierd, {}) == 200
    refused = check_config(tierd)
    assert refused.returncode == 2 and "is not the key of" in refused.stderr
