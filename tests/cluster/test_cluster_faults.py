"""A cluster whose parts die, stall and are cut off. TIERD_SEED picks other seeds."""
import contextlib
import os
import random
import shutil

import pytest

from cluster import Cluster
from faults import Faults
from harness import PATIENCE, eventually, frozen, noise
from model import Model, shrink
from operations import DEMOTE, NEW, OLD, OPERATIONS
from problems import Receiver, await_all_well, await_problem
from sickness import Patient

SEED = int(os.environ.get("TIERD_SEED", 1))


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path, linked=["hdd"]) as cluster:
        yield cluster


@contextlib.contextmanager
def killed(member):
    member.kill()
    yield
    member.start()


@contextlib.contextmanager
def cut_off(cluster, tier):
    cluster.links[tier].whole.clear()
    try:
        cluster.controller.await_state(tier, "offline")
        yield
    finally:
        cluster.links[tier].whole.set()


class ClusterModel(Model):
    """Every request goes to either frontend."""

    def __init__(self, cluster):
        super().__init__(cluster.controller, SEED)
        self.frontends, self.restarts = cluster.frontends, 1  # refusals are expected throughout

    def server(self):
        return random.choice(self.frontends)


def test_under_load_each_part_dies_in_turn_and_a_node_is_cut_off(cluster):
    shrink(cluster.controller)
    model = ClusterModel(cluster.start())
    with model.load():
        for member in [*cluster.nodes.values(), cluster.controller, *cluster.frontends,
                       cluster.broker]:
            model.run_for(60)
            with killed(member):
                model.run_for(30)
            cluster.await_health()
        with cut_off(cluster, "hdd"):
            pass
        cluster.await_health()
        moves = cluster.controller.status()["moves"]["done"]
        eventually(lambda: cluster.controller.status()["moves"]["done"] > moves + 10, "moves again")
    assert all(model.counts[kind] > 10 for kind in ["put", "get", "delete"]), model.counts
    model.check_at_rest()
    findings = cluster.controller.status()["findings"]
    assert findings["missing"] == findings["damaged"] == 0
    eventually(lambda: not cluster.controller.temporaries(), "the stages to expire", 2 * PATIENCE)


@pytest.mark.parametrize("outage", [killed, frozen])
def test_without_the_controller_reads_go_on_and_writes_get_503(cluster, outage):
    one, two = cluster.start().frontends
    one.put("a", b"a"), one.put("b", b"b"), one.move("b", "cold")
    with outage(cluster.controller):
        two.restart()  # so that it has no table at all
        assert [each.get(path) for each in (one, two) for path in "ab"] == [b"a", b"b"] * 2
        assert two.try_get("missing").status == 404 and two.stat("b")["tier"] == "cold"
        assert one.try_put("a", b"new").status == 503
        if outage is killed:
            assert one.delete("a") == one.request("GET", "/v1/status").status == 503
    cluster.await_health()
    assert two.get("a") == b"a" and two.put("a", b"new").status == 204


def test_the_controller_alone_alerts_of_a_node_that_has_died(cluster):
    with Receiver() as receiver:
        cluster.config["server"]["alert_url"] = receiver.url
        frontend = cluster.start().frontends[0]
        await_all_well(frontend)
        with killed(cluster.nodes["cold"]):
            assert await_problem(frontend, "node_silent")["node"] == "cold"
            receiver.await_alert("node_silent", "volume_gone")
        receiver.await_alert()
        eventually(lambda: cluster.controller.status()["alerts"]["sent"] == len(receiver.alerts))


@pytest.mark.parametrize("ailment, code", [("read-only", "volume_read_only"),
                                           ("frozen", "volume_slow")])
def test_a_nodes_disk_that_takes_no_writes_is_read_and_reported(cluster, ailment, code):
    with Patient(cluster.controller, "ssd", ailment) as sick:
        sick.settings["hung_after"] = "5s"
        frontend = cluster.start().frontends[0]
        frontend.put("old", b"old")
        sick.strike()
        await_problem(frontend, code)
        frontend.put("new", b"new")
        assert frontend.tier_of("new") == "hdd" and frontend.tier_of("old") == "ssd"
        assert frontend.delete("old") == 503 and frontend.get("old") == b"old"
        sick.cure()
        assert frontend.delete("old") == 204
        cluster.nodes["ssd"].stop()


def start_for_broker_outage(cluster):
    """Gives the frontends, with the file `a` on the slowest tier."""
    if not cluster.broker.is_ours:
        pytest.skip("the broker is not ours to stop")
    one, two = cluster.start().frontends
    one.put("a", b"old"), one.move("a", "cold")
    return one, two


def test_without_the_broker_reads_and_writes_go_on_and_the_agents_catch_up(cluster):
    one, two = start_for_broker_outage(cluster)
    with killed(cluster.broker):
        eventually(lambda: not one.status()["cluster"]["broker_reachable"])
        assert "cannot be reached" in await_problem(one, "broker_unusable")["message"]
        one.put("a", b"new")
        assert [two.get("a") for _ in range(20)] == [b"new"] * 20
        eventually(lambda: two.api("/v1/locate/a")["tier"] == "ssd")
        assert not one.try_move("a", "hdd") and "Kafka" in one.explain("a")["reason"]
    eventually(lambda: one.status()["accesses"] >= 23)
    cluster.await_health()
    eventually(lambda: one.try_move("a", "hdd"))  # each process finds the broker in its own time


def test_a_broker_that_hangs_holds_up_no_client(cluster):
    one, two = start_for_broker_outage(cluster)
    with frozen(cluster.broker):
        one.put("a", b"new")
        assert [two.get("a") for _ in range(20)] == [b"new"] * 20
        assert not one.try_move("a", "hdd") and two.get("a") == b"new"
    eventually(lambda: one.status()["accesses"] >= 21)
    cluster.await_health()
    eventually(lambda: one.try_move("a", "hdd"))
    assert one.copies("a") == {"hdd": b"new"}


def test_accesses_made_while_the_controller_is_down_are_learned_afterwards(cluster):
    frontend = cluster.start().frontends[0]
    frontend.put("a", b"a"), frontend.get("a")
    eventually(lambda: frontend.status()["accesses"] == 2)
    cluster.controller.stop()
    for _ in range(25):
        frontend.get("a")
    cluster.controller.start()
    eventually(lambda: frontend.status()["accesses"] == 25)


def test_a_file_on_a_node_that_is_down_is_503_and_is_not_overwritten_behind_its_back(cluster):
    frontend = cluster.start().frontends[0]
    frontend.put("a", b"old"), frontend.move("a", "hdd")
    with killed(cluster.nodes["hdd"]):
        eventually(lambda: frontend.request("GET", "/files/a").status == 503)
        assert frontend.try_put("a", b"new").status == frontend.delete("a") == 503
        assert frontend.put("b", b"b").status == 201
        eventually(lambda: [each["name"] for each in cluster.members() if each["state"] != "up"]
                   == ["hdd"])
    cluster.await_health()
    assert frontend.get("a") == b"old"


def test_a_call_that_arrives_after_its_session_has_ended_does_nothing(cluster):
    faults, frontend = Faults(cluster.controller), cluster.frontends[0]
    frontend.plant("cold", "file", OLD)
    cluster.start()
    with faults.paused("move.journaled", lambda: frontend.ask_move("file", "hdd")):
        cluster.links["hdd"].whole.clear()  # the order to publish now waits in the network
    cluster.controller.await_state("hdd", "offline")
    cluster.controller.kill()
    cluster.config["tier hdd"]["node"] = cluster.nodes["hdd"].url  # around the blockage
    cluster.controller.start(), cluster.frontends[0].restart()
    frontend.put("file", NEW)
    before = cluster.links["hdd"].bytes
    cluster.links["hdd"].whole.set()
    eventually(lambda: cluster.links["hdd"].bytes > before), frontend.rescan()
    assert frontend.copies("file") == {"ssd": NEW} and frontend.quarantined() == []


@pytest.mark.parametrize("operation, who", [
    (OPERATIONS[2], "controller"), (OPERATIONS[2], "nodes"), (OPERATIONS[4], "controller"),
    (DEMOTE, "nodes"),  # a promotion keeps its source, so the nodes have only one step in it
], ids=str)
def test_a_crash_at_every_step(cluster, operation, who):
    members = [cluster.controller] if who == "controller" else list(cluster.nodes.values())
    controls, frontend = [Faults(member) for member in members], cluster.frontends[0]
    cluster.start()
    crashes = 0
    for number, faults in enumerate(controls):
        operation.prepare(frontend, f"probe{number}")
        events = faults.events(lambda: operation.perform(frontend, f"probe{number}"))
        for step in dict.fromkeys(text for kind, text in events if kind == "step"):
            path, outcome = f"{number}/{step}", []
            operation.prepare(frontend, path)
            if operation.moves_to:
                faults.crash(step, lambda: frontend.ask_move(path, operation.moves_to))
            else:
                faults.crash(step, lambda: outcome.append(operation.perform(frontend, path)))
            faults.tierd.start()
            eventually(lambda: frontend.request("GET", "/v1/status").status == 200)
            frontend.settle(), cluster.await_health()
            operation.check(frontend, path, acknowledged=any(outcome))
            crashes += 1
    assert crashes >= 4 and frontend.quarantined() == []


def test_a_duplicate_controller_is_refused_and_a_replaced_one_is_fenced_out(cluster):
    frontend, old = cluster.start().frontends[0], cluster.controller
    frontend.put("a", noise(1000))
    new = cluster.member("standby", "controller")
    with frozen(old):
        shutil.copytree(old.folder / "state", new.folder / "state")
    assert "fenced out" in new.refusal(1)
    frontend.put("b", b"written after the copy")

    new.arguments.append("--take-over")
    with killed(cluster.nodes["cold"]):
        assert "needs every tier" in new.refusal(1)
    with contextlib.suppress(ProcessLookupError), frozen(old):
        new.start()
    assert old.process.wait(PATIENCE) == 1 and "fenced out" in old.log
    old.process = None
    assert "fenced out" in old.refusal(1)
    assert frontend.try_put("c", b"c").status == 503

    cluster.config["cluster"]["controller"] = new.url
    frontend.restart(), frontend.put("c", b"c"), frontend.move("b", "hdd")
    assert [frontend.get(path) for path in "abc"] == [noise(1000), b"written after the copy", b"c"]
