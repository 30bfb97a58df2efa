"""Holds docs/openapi.yaml to the daemon, and the daemon to it."""
import json
import re
from urllib.parse import parse_qs, urlsplit

import jsonschema
import pytest
import yaml

from api_support import TOKENS, bearer, route_table, stuck_starting, unplug, use_tokens
from harness import KB, MB, SOURCE, eventually, flip_bit, noise

SPEC = yaml.safe_load((SOURCE / "docs/openapi.yaml").read_text())
OPERATIONS = {(method.upper(), path): operation for path, item in SPEC["paths"].items()
              for method, operation in item.items() if method != "parameters"}
ANYWHERE = re.findall(r"\d{3}", SPEC["components"]["responses"]["AnyError"]["description"])
CODES = SPEC["components"]["schemas"]["Error"]["properties"]["error"]["enum"]
WRITE_LOCK = ("<lockinfo xmlns='DAV:'><lockscope><exclusive/></lockscope>"
              "<locktype><write/></locktype></lockinfo>")


def resolved(node):
    """With what its $ref names merged in."""
    if "$ref" not in node:
        return node
    _, _, kind, name = node["$ref"].split("/")
    base = resolved(SPEC["components"][kind][name])
    merged = {**base, **node}
    del merged["$ref"]
    if "properties" in base:
        merged["properties"] = {**base["properties"], **node.get("properties", {})}
        merged["required"] = base.get("required", []) + node.get("required", [])
    return merged


def closed(schema):
    """The published schemas leave room for later keys. Today's replies must need none of it."""
    schema = dict(resolved(schema))
    if "properties" in schema:
        schema["properties"] = {key: closed(value) for key, value in schema["properties"].items()}
        schema["additionalProperties"] = False
    if "items" in schema:
        schema["items"] = closed(schema["items"])
    return schema


def validate(value, content):
    jsonschema.validate(value, closed(content["application/json"]["schema"]),
                        jsonschema.Draft202012Validator)


class Client:
    """Checks each exchange against the description, and notes which responses it has seen."""

    def __init__(self, tierd):
        self.tierd, self.seen = tierd, set()

    def __call__(self, status, method, target, body=None, headers=None):
        sent = json.dumps(body) if isinstance(body, dict) else body
        reply = self.tierd.request(method, target, sent, headers)
        assert reply.status == status, (method, target, reply)
        url = urlsplit(target)
        path = next(path for path in SPEC["paths"]
                    if re.fullmatch(path.replace("{path}", ".+"), url.path))
        operation = OPERATIONS[method, path]
        key = str(status) if str(status) in operation["responses"] else "default"
        assert key != "default" or str(status) in ANYWHERE
        self.seen.add((method, path, key))
        self.check_reply(method, reply, resolved(operation["responses"][key]))
        if status < 400:
            parameters = operation.get("parameters", []) + SPEC["paths"][path].get("parameters", [])
            assert {*parse_qs(url.query), *(headers or {})} <= {
                resolved(parameter)["name"] for parameter in parameters}
            if isinstance(body, dict):
                validate(body, operation["requestBody"]["content"])
        return reply

    @staticmethod
    def check_reply(method, reply, response):
        headers, content = response.get("headers", {}), response.get("content", {})
        assert all(name in reply.headers for name in headers if headers[name].get("required"))
        assert all(name in headers for name in reply.headers if name.startswith("X-Tierd"))
        if method == "HEAD" or not content:
            assert reply.body == b""
        elif "*/*" not in content:
            assert reply.headers.get_content_type() in content
            if "application/json" in content:
                validate(reply.json, content)

    def views(self):
        for name in ["status", "savings", "moves?after=0", "agents", "heatmap?limit=5", "pins",
                     "backup", "files", "files?delimiter=/&limit=2&prefix=&after=a"]:
            self(200, "GET", f"/v1/{name}")
        for file in self.tierd.listing():
            for name in ("stat", "explain"):
                self(200, "GET", f"/v1/{name}/{file.get('encoded_path', file['path'])}")


def test_the_description_has_the_routes_and_roles_of_the_daemon():
    assert {key: operation["x-role"] for key, operation in OPERATIONS.items()} == route_table()
    assert len({operation["operationId"] for operation in OPERATIONS.values()}) == len(OPERATIONS)
    for operation in OPERATIONS.values():
        assert (operation.get("security") == []) == (operation["x-role"] == "anyone")


def test_the_manual_names_every_route_and_error():
    manual = (SOURCE / "docs/api.md").read_text()
    for word in [*SPEC["paths"], *CODES]:
        assert re.search(f"[` ]{re.escape(word.replace('{path}', 'PATH'))}[`?]", manual), word


def test_an_undocumented_or_missing_key_is_caught():
    content = OPERATIONS["GET", "/v1/pins"]["responses"]["200"]["content"]
    nameless = {"tier": "ssd", "expires": None, "met": True, "trouble": None}
    pin = {"path": "a", **nameless}
    validate({"pins": [pin]}, content)
    for wrong in [{**pin, "more": 1}, {**pin, "tier": 1}, nameless]:
        with pytest.raises(jsonschema.ValidationError):
            validate({"pins": [wrong]}, content)


def use_files(call):
    call(201, "PUT", "/files/a", b"first", {"X-OC-Mtime": "1700000000.5"})
    etag = call(204, "PUT", "/files/a", b"second").headers["ETag"]
    call(201, "PUT", "/files/folder/caf%E9", b"x")
    call(409, "PUT", "/files/a/b", b"x")
    call(412, "PUT", "/files/a", b"x", {"If-None-Match": "*"})
    call(413, "PUT", "/files/b", None, {"Content-Length": "9" * 17})
    call(507, "PUT", "/files/b", None, {"Content-Length": str(500 * MB)})
    call(400, "PUT", "/files/.tierd/a", b"x")
    call(307, "GET", "/files/a")
    signed = call(200, "GET", "/v1/locate/a").json["url"].removeprefix(call.tierd.url)
    direct = "/files/a?redirect=no"
    readers = [("HEAD", "/files/a"), ("HEAD", signed), ("GET", signed), ("GET", direct)]
    for method, target in readers:
        call(200, method, target)
        call(304, method, target, headers={"If-None-Match": etag})
        call(412, method, target, headers={"If-Match": '"other"'})
    for target in (signed, direct):
        call(206, "GET", target, headers={"Range": "bytes=1-2", "If-Range": etag})
        call(416, "GET", target, headers={"Range": "bytes=99-"})
    call(403, "GET", signed + "0")
    call(412, "DELETE", "/files/a", headers={"If-Match": '"other"'})
    lock = call.tierd.request("LOCK", "/dav/a", WRITE_LOCK).headers["Lock-Token"]
    call(423, "PUT", "/files/a", b"x")
    call(423, "DELETE", "/files/a")
    call.tierd.request("UNLOCK", "/dav/a", headers={"Lock-Token": lock})
    call(204, "DELETE", "/files/a")
    for method, target in [*readers, ("GET", "/files/a"), ("DELETE", "/files/a"),
                           *[("GET", f"/v1/{name}/a") for name in ("locate", "stat", "explain")]]:
        call(404, method, target)


def give_commands(call):
    for name in ("move", "pin", "prefetch"):
        call(404, "POST", f"/v1/{name}", {"path": "absent", "tier": "ssd"})
        call(507, "POST", f"/v1/{name}", {"path": "large", "tier": "ssd"})
        call(400, "POST", f"/v1/{name}", {"path": "large", "tire": "ssd"})
    call(202, "POST", "/v1/move", {"encoded_path": "folder/caf%E9", "tier": "hdd"})
    call(202, "POST", "/v1/pin", {"path": "large", "tier": "hdd"})
    call(202, "POST", "/v1/prefetch", {"path": "folder", "seconds": 60})
    call.views()
    call(200, "POST", "/v1/unpin", {"path": "folder"})
    call(404, "POST", "/v1/unpin", {"path": "folder"})
    call(413, "POST", "/v1/unpin", {"path": "x" * 70 * KB})
    for name in ("pause", "resume", "dismiss"):
        call(200, "POST", f"/v1/{name}")
    for name in ("rescan", "scrub"):
        call(202, "POST", f"/v1/{name}", {"tier": "ssd"})
        call(202, "POST", f"/v1/{name}", {"volume": "hdd:2"})
    call(202, "POST", "/v1/rebalance", {"tier": "hdd"})
    call(409, "POST", "/v1/rebalance", {"tier": "ssd"})
    call(409, "POST", "/v1/replace", {"volume": "hdd:2"})
    call.tierd.destroy("hdd:2")
    call(202, "POST", "/v1/replace", {"volume": "hdd:2"})
    for cancel in (False, True):
        call(202, "POST", "/v1/drain", {"volume": "hdd:2", "cancel": cancel})
    call(202, "POST", "/v1/drain", {"tier": "ssd"})
    call(202, "POST", "/v1/drain", {"tier": "cold", "cancel": False})
    call(409, "POST", "/v1/drain", {"tier": "hdd"})
    for name in ("move", "pin", "prefetch"):
        call(409, "POST", f"/v1/{name}", {"path": "large", "tier": "ssd"})


def test_every_described_response_comes_and_fits(tierd):
    tierd.config["policy"].update(name="rl", move_bandwidth="1MB/s")
    tierd.config["tier cold"]["capacity"] = "100MB"
    tierd.add_volume("hdd")
    tierd.plant("cold", "large", noise(11 * MB))
    call = Client(use_tokens(tierd).start())
    use_files(call)
    give_commands(call)
    call(200, "GET", "/metrics")
    for method, path in OPERATIONS:
        target = path.replace("{path}", "a")
        if path in ("/", "/healthz"):
            call(200, method, path)
        call(400, method, target, headers={"Host": "not a host"})
    call(401, "GET", "/v1/status", headers=bearer("wrong"))
    call(403, "GET", "/v1/backup", headers=bearer(TOKENS["read"]))

    described = {(*route, key) for route, operation in OPERATIONS.items()
                 for key in operation["responses"]}
    # This client always sends a length, and the other two need a faulty disk.
    assert described - call.seen == {("PUT", "/files/{path}", "411"), ("GET", "/v1/backup", "507"),
                                     ("DELETE", "/files/{path}", "409")}


def test_replies_fit_in_trouble(tierd):
    call = Client(tierd.start())
    tierd.plant("hdd", "away", b"x")
    tierd.rescan()
    tierd.put("rotten", noise(KB))
    flip_bit(tierd.root("ssd") / "rotten")
    assert not tierd.try_move("rotten", "cold")
    tierd.scrub()
    unplug(tierd, "hdd")
    assert call(500, "GET", "/files/rotten").json["error"] == "damaged"
    assert call(503, "GET", "/files/away").json["error"] == "tier_offline"
    call.views()
    for method, target, code in [("GET", "/v2", "no_route"), ("PUT", "/", "method_not_allowed")]:
        reply = tierd.request(method, target)
        validate(reply.json, SPEC["components"]["responses"]["Error"]["content"])
        assert reply.json["error"] == code


@pytest.mark.parametrize("policy", ["rl", "rl-ft", "lru"])
def test_replies_fit_in_observe_mode(tierd, policy):
    tierd.config["server"]["mode"] = "observe"
    tierd.config["policy"]["name"] = policy
    tierd.plant("cold", "a", b"x")
    call = Client(tierd.start())
    eventually(lambda: tierd.get("a") and tierd.status()["rounds"] > 3)
    call.views()


def test_while_starting_only_the_dashboard_is_served(tierd):
    with stuck_starting(tierd):
        for method, path in OPERATIONS:
            Client(tierd)(200 if path == "/" else 503, method, path.replace("{path}", "a"))
