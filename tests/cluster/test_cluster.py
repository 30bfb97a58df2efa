"""The roles of a cluster at work."""
import contextlib
import json
import os
import random
import re
import shutil

import pytest

from brokers import Broker
from cluster import Cluster
from harness import BUILD, KB, MB, SOURCE, eventually, fetch, flip_bit, make_certificate, noise, run
from s3_support import Bucket
from loads import NAMES


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path, linked=["controller"]) as cluster:
        yield cluster


def test_a_write_through_one_frontend_is_read_at_once_through_the_other(cluster):
    one, two = cluster.start().frontends
    for number in range(30):
        path, data = f"file{number % 3}", noise(number * 400 * KB % (11 * MB), number)
        one.put(path, data if number % 2 else iter([data]))
        assert two.get(path) == data and two.stat(path)["size"] == len(data)
        assert two.request("HEAD", f"/files/{path}").headers["Content-Length"] == str(len(data))
        if number % 5 == 0:
            assert two.delete(path) == 204 and one.try_get(path).status == 404
        one, two = two, one
    assert one.try_put("file1", b"x", {"If-None-Match": "*"}).status == 412
    assert one.try_put("file1/below", b"x").status == 409
    for name in NAMES:
        one.put(name, os.fsencode(name))
        assert two.get(name) == os.fsencode(name)


def test_bytes_go_node_to_node_with_their_attributes(cluster):
    frontend, data = cluster.frontends[0], noise(40 * MB)
    file = frontend.plant("cold", "folder/file", data, mtime=1e9)
    file.chmod(0o640), os.setxattr(file, "user.note", b"kept")
    cluster.start()
    frontend.move("folder/file", "hdd"), frontend.put("other", data), frontend.scrub()
    moved = frontend.root("hdd") / "folder/file"
    assert frontend.copies("folder/file") == {"hdd": data, "cold": data}
    assert frontend.get("folder/file") == data
    assert (moved.stat().st_mode & 0o777, moved.stat().st_mtime) == (0o640, 1e9)
    assert os.getxattr(moved, "user.note") == b"kept"
    with open(f"/proc/{cluster.controller.process.pid}/io") as counters:
        assert int(counters.readline().split()[1]) < 10 * MB
    assert cluster.links["controller"].bytes < 10 * MB
    assert cluster.controller.try_put("a", b"a").status == 421


@pytest.mark.parametrize("controller", ["up", "down"])
def test_a_stale_url_leads_to_the_file(cluster, controller):
    frontend = cluster.start().frontends[0]
    frontend.put("moved", b"bytes"), frontend.put("deleted", b"bytes")
    moved, deleted = (frontend.api(f"/v1/locate/{path}")["url"] for path in ["moved", "deleted"])
    frontend.move("moved", "cold"), frontend.delete("deleted")
    if controller == "down":
        cluster.controller.kill()
    onward = fetch("GET", moved).headers["Location"]
    assert onward.startswith(cluster.nodes["cold"].url) and fetch("GET", onward).body == b"bytes"
    assert fetch("GET", deleted).status == 404
    assert fetch("GET", moved.replace("moved", "other")).status == 403


def test_accesses_and_response_times_reach_the_agents(cluster):
    cluster.config["policy"]["name"] = "rl"
    for number in range(50):
        cluster.controller.plant("cold", f"f{number}", noise(10 * KB, number))
    one, two = cluster.start().frontends
    eventually(lambda: one.get("f0") == two.get("f0") and one.tier_of("f0") == "ssd")
    eventually(lambda: one.api("/v1/locate/f0")["tier"] == "ssd")
    eventually(lambda: one.get("f0") and one.tier("cold")["reads"] and one.tier("ssd")["reads"])
    metrics = one.request("GET", "/metrics").body.decode()
    assert metrics.count("\ntierd_cluster_node_up{") == 5 and "tierd_cluster_broker_up 1" in metrics
    assert run("promtool", "check", "metrics", input=metrics).returncode == 0


def test_an_upload_spills_between_nodes_and_no_tier_exceeds_its_capacity(cluster):
    for tier, capacity in [("ssd", "1MB"), ("hdd", "3MB"), ("cold", "6MB")]:
        cluster.config[f"tier {tier}"]["capacity"] = capacity
    one, two = cluster.start().frontends

    def overtaken():
        yield noise(600 * KB)
        eventually(one.temporaries)
        two.put("quick", noise(900 * KB))

    assert one.put("slow", overtaken()).headers["X-Tierd-Tier"] == "hdd"
    assert one.put("large", iter([noise(5 * MB)])).headers["X-Tierd-Tier"] == "cold"
    assert one.try_put("huge", noise(4 * MB)).status == 507
    assert (two.get("slow"), two.get("large")) == (noise(600 * KB), noise(5 * MB))
    assert one.temporaries() == []


def test_a_node_can_hold_a_bucket(cluster):
    bucket = Bucket(cluster.folder)
    cluster.config["tier cold"] = {**bucket.settings(), "node": cluster.nodes["cold"].reached_at}
    bucket.put("adopted", noise(MB))
    frontend = cluster.start().frontends[0]
    frontend.put("a", noise(9 * MB)), frontend.move("a", "cold"), frontend.move("adopted", "ssd")
    assert frontend.get("a") == bucket.get("a") == noise(9 * MB)
    frontend.put("adopted", b"new")
    assert bucket.files() == ["a"] and frontend.get("adopted") == b"new"


def test_a_single_process_store_becomes_a_cluster_and_back(cluster):
    controller = cluster.controller
    arguments, nodes = controller.arguments, {}
    for tier in cluster.nodes:
        nodes[tier] = cluster.config[f"tier {tier}"].pop("node")
    controller.arguments = arguments[2:]
    controller.start().put("old", b"old"), controller.post("pin", path="old"), controller.stop()
    for tier, node in nodes.items():
        cluster.config[f"tier {tier}"]["node"] = node
    assert "add --role" in controller.refusal(2)
    controller.arguments = arguments
    frontend = cluster.start().frontends[0]
    assert frontend.get("old") == b"old" and frontend.explain("old")["held_by"] == "pin"
    frontend.put("new", b"new")
    for member in [*cluster.frontends, controller, *cluster.nodes.values()]:
        member.stop()
    for tier in cluster.nodes:
        del cluster.config[f"tier {tier}"]["node"]
    controller.arguments = arguments[2:]
    assert controller.start().get("new") == b"new"


def test_lost_tables_and_a_lost_catalog_are_rebuilt_and_damage_is_found(cluster):
    frontend, controller = cluster.start().frontends[0], cluster.controller
    node = cluster.nodes["ssd"]
    frontend.put("a", noise(MB)), frontend.put("b", noise(MB))
    controller.stop(), shutil.rmtree(controller.folder / "state")
    assert "fsck --rebuild" in controller.refusal(1)
    cluster.config["server"]["state_dir"] = controller.folder / "state"
    flip_bit(frontend.root("ssd") / "b")
    report = json.loads(controller.fsck("--rebuild", "--json").stdout)
    assert [(each["kind"], each["path"]) for each in report["findings"]] == [("damaged", "b")]
    controller.start()
    node.stop(), shutil.rmtree(node.folder / "state"), node.start()
    cluster.await_health()
    assert frontend.get("a") == noise(MB)
    eventually(lambda: frontend.request("GET", "/files/b").status == 500)


def test_only_roles_with_the_secret_may_call_and_tokens_hold_at_the_frontends(cluster):
    (cluster.folder / "tokens").write_text("read " + "r" * 20 + "\nadmin " + "a" * 20 + "\n")
    cluster.config["server"]["tokens_file"] = cluster.folder / "tokens"
    for member in [cluster.controller, *cluster.frontends]:
        member.headers = {"Authorization": "Bearer " + "a" * 20}
    frontend, node = cluster.start().frontends[0], cluster.nodes["ssd"]
    frontend.put("a", b"a")
    for member in [node, cluster.controller]:
        assert member.request("POST", "/cluster/v1/remove", b"x",
                              {"X-Tierd-Cluster": "0" * 32}).status == 401
    for method, target in [("GET", "/files/a"), ("DELETE", "/files/a"), ("GET", "/v1/files")]:
        assert node.request(method, target).status == 421
    frontend.headers = {"Authorization": "Bearer " + "r" * 20}
    assert frontend.get("a") == b"a"
    assert frontend.delete("a") == frontend.post("pause").status == 403

    cluster.controller.stop()
    (cluster.folder / "secret").write_text("another secret, long enough to be accepted\n")
    assert "the same secret_file" in cluster.controller.start().tier("ssd")["trouble"]


def test_the_roles_speak_tls_and_verify_each_other(cluster):
    cluster.use_tls()
    (one, two), data = cluster.start().frontends, noise(9 * MB)
    one.put("a", data), one.move("a", "cold")
    assert two.get("a") == data and two.api("/v1/locate/a")["url"].startswith("https://")

    make_certificate(cluster.folder / "other.pem", cluster.folder / "other.key")
    two.stop()
    two.arguments += ["--set", f"cluster.ca_file={cluster.folder / 'other.pem'}"]
    assert two.start().try_put("b", b"b").status == 503 and not one.copies("b")
    eventually(lambda: "certificate" in two.log)


def test_garbage_duplicates_replays_and_reordering_change_nothing(cluster):
    one, two = cluster.start().frontends
    for tier in ["hdd", "cold", "ssd"]:
        one.put("file", tier.encode()), one.move("file", tier), two.get("file")
    one.put("gone", b"gone"), one.put("file", b"last")
    eventually(lambda: one.status()["accesses"] == 8), one.delete("gone")
    generator, broker = random.Random(1), cluster.broker
    for name in ["locations", "orders", "results", "reports"]:
        real = broker.read(f"{broker.prefix}.{name}")
        assert real
        flipped = [message[:-20] + b"?" + message[-19:] for message in real[:5]]
        other_version = [b"tierd\2" + message[6:] for message in real[:5]]
        messages = real[-300:] * 2 + flipped + other_version + [b"\0", b"tierd\1", noise(5000)]
        generator.shuffle(messages)
        broker.write(f"{broker.prefix}.{name}", messages)
    eventually(lambda: all(member["rejected"] for member in cluster.members()))
    eventually(lambda: one.status()["cluster"]["rejected"] >= 12)
    assert one.status()["accesses"] == 8
    one.put("later", b"later"), one.move("later", "cold")
    eventually(lambda: two.api("/v1/locate/later")["tier"] == "cold")
    for frontend in (one, two):
        assert frontend.api("/v1/locate/file")["size"] == 4
        assert frontend.request("GET", "/files/gone").status == 404
    assert one.copies("file") == {"ssd": b"last"} and one.temporaries() == []


def test_kafka_settings_pass_through_and_mistakes_are_named(cluster):
    cluster.config["kafka"] = {"security.protocol": "sasl_ssl", "no.such.key": 1}
    assert "no.such.key" in cluster.controller.refusal(2)
    cluster.config["kafka"] = {}
    del cluster.config["tier hdd"]["node"]
    assert "[tier hdd]: set node" in cluster.frontends[0].refusal(2)


@pytest.fixture
def broker(tierd):
    """One that is not started yet, and that `tierd` publishes its events to."""
    with contextlib.closing(Broker(tierd.folder)) as broker:
        tierd.config["cluster"] = {"brokers": broker.address, "events_topic": broker.prefix}
        tierd.config["kafka"] = dict(broker.settings)
        yield broker


def test_one_process_publishes_events(tierd, broker):
    broker.start()
    tierd.start().put("a b", b"1"), tierd.put("a b", b"22"), tierd.move("a b", "cold")
    tierd.delete("a b")
    events = eventually(lambda: (found := broker.read(broker.prefix))[3:] and found)
    assert [(event["event"], event["path"], event["size"], event["tier"], event["from"])
            for event in map(json.loads, events)] == [
        ("created", "a b", 1, "ssd", None), ("written", "a b", 2, "ssd", "ssd"),
        ("moved", "a b", 2, "cold", "ssd"), ("deleted", "a b", 2, "cold", None)]
    broker.kill()
    assert tierd.put("without a broker", b"x").status == 201


def test_retries_keep_a_paths_events_in_order(tierd, broker):
    broker.inject("retries"), broker.start()
    tierd.config["kafka"]["batch.num.messages"] = 4
    tierd.start()
    for size in range(40):
        tierd.put("a", bytes(size))
    events = eventually(lambda: (found := broker.read(broker.prefix))[39:] and found)
    assert [json.loads(event)["size"] for event in events] == list(range(40))


def test_a_missing_events_topic_is_named(tierd, broker):
    broker.inject(broker.prefix), broker.start(), tierd.start()
    eventually(lambda: f"topic {broker.prefix} does not exist" in tierd.log)


def test_a_missing_topic_is_the_reason_why_a_move_fails(cluster):
    topic = f"{cluster.broker.prefix}.orders"
    cluster.broker.inject(topic)
    frontend = cluster.start().frontends[0]
    assert topic in eventually(lambda: frontend.status()["cluster"]["broker_trouble"])
    assert topic in frontend.ctl("status", "--check").stdout
    frontend.put("a", b"a")
    assert not frontend.try_move("a", "hdd")
    assert f"{topic} does not exist" in str(frontend.explain("a"))


def test_scram_with_an_old_library_gets_a_warning(tierd, broker):
    version = re.search(r"librdkafka (\d+)\.(\d+)\.(\d+)", run("kcat", "-V").stdout).groups()
    tierd.config["kafka"].update({"security.protocol": "sasl_plaintext", "sasl.username": "u",
                                  "sasl.mechanism": "SCRAM-SHA-512", "sasl.password": "p"})
    assert ("librdkafka 2.6.1" in tierd.start().log) == (tuple(map(int, version)) < (2, 6, 1))


def test_a_signature_is_good_for_its_own_request_only(cluster):
    (cluster.folder / "tokens").write_text("admin " + "a" * 20 + "\n")
    cluster.config["server"]["tokens_file"] = cluster.folder / "tokens"
    for member in [cluster.controller, *cluster.frontends]:
        member.headers = {"Authorization": "Bearer " + "a" * 20}
    frontend, link, sent = cluster.start().frontends[0], cluster.links["controller"], []
    link.tap = lambda data: sent.append(data) or data
    frontend.put("a", b"old"), frontend.put("b", b"b")
    assert frontend.delete("a") == 204
    frontend.put("a", b"new")
    signature = re.search(rb"DELETE /files/a .*?X-Tierd-Cluster: (\w+)", b"".join(sent), re.S)[1]
    for member in [cluster.controller, frontend]:
        for method, target in [("DELETE", "/files/a"), ("DELETE", "/files/b"),
                               ("GET", "/v1/backup"), ("POST", "/cluster/v1/snapshot")]:
            reply = fetch(method, member.url + target, headers={"X-Tierd-Cluster": signature})
            assert reply.status == 401

    link.tap = lambda data: data.replace(b"/files/a", b"/files/b").replace(b'"ssd"', b'"hdd"')
    assert frontend.delete("a") == frontend.post("pin", path="a", tier="ssd").status == 503
    link.tap = None
    assert (frontend.get("a"), frontend.get("b")) == (b"new", b"b")
    assert frontend.request("DELETE", "/files/a", headers={"If-Match": ""}).status == 412


def test_each_shipped_unit_runs_its_role_on_the_example_config(tmp_path):
    config = (SOURCE / "etc/cluster.conf").read_text().replace("/etc/tierd/", f"{tmp_path}/")
    (tmp_path / "tierd.conf").write_text(config)
    (tmp_path / "cluster.secret").write_text("s" * 32)
    (tmp_path / "tokens").write_text("admin " + "t" * 16)
    assert run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=host",
               "-keyout", tmp_path / "host.key", "-out", tmp_path / "host.crt").returncode == 0
    for role in ["controller", "frontend", "tier@"]:
        unit = (BUILD / f"etc/systemd/tierd-{role}.service").read_text()
        words = re.search("^ExecStart=(.*)", unit, re.M)[1].replace("%i", "ssd").split()
        assert words[2:4] == ["--role", role.strip("@")]
        checked = run(BUILD / "tierd", *words[1:-1], tmp_path / "tierd.conf", "--check")
        assert checked.returncode == 0, checked.stderr
