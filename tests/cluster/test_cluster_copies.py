"""Nodes with several volumes, and copies on different nodes."""
import shutil

import pytest

from cluster import Cluster
from harness import KB, MB, eventually, flip_bit, noise, read_tree


@pytest.fixture
def cluster(tmp_path):
    """Its node `hdd` has two volumes."""
    with Cluster(tmp_path) as cluster:
        cluster.controller.add_volume("hdd")
        yield cluster


def holders(frontend, path):
    return [copy["tier"] for copy in frontend.stat(path)["copies"] if copy["state"] == "online"]


def ask_for_two_copies(cluster):
    cluster.config["policy"].update(copies=2, copy_within="50ms")


def await_safety(frontend, paths):
    eventually(lambda: all(len(set(holders(frontend, path))) >= 2 for path in paths)
               and frontend.status()["at_risk"] == 0, "copies on two nodes")


def test_a_node_serves_all_its_volumes_and_a_dead_one_hides_only_its_own_files(cluster):
    frontend = cluster.frontends[0]
    frontend.plant("hdd", "a", b"first"), frontend.plant("hdd:2", "b", b"second")
    cluster.start()
    assert (frontend.get("a"), frontend.get("b")) == (b"first", b"second")
    assert [(volume["path"], volume["files"]) for volume in frontend.tier("hdd")["volumes"]] == [
        (str(frontend.root(name)), 1) for name in ["hdd", "hdd:2"]]

    away = frontend.root("hdd:2").rename(cluster.folder / "away")
    eventually(lambda: frontend.tier("hdd")["volumes"][1]["state"] == "offline")
    assert frontend.try_get("b").status == 503 and frontend.get("a") == b"first"
    frontend.put("c", b"third"), frontend.move("c", "hdd")
    assert frontend.copies("c") == {"hdd:1": b"third"}
    away.rename(frontend.root("hdd:2"))
    eventually(lambda: frontend.try_get("b").body == b"second")


def test_one_volume_of_a_node_drains(cluster):
    frontend, files = cluster.frontends[0], {f"f{i}": noise(50 * KB, i) for i in range(10)}
    for path, data in files.items():
        frontend.plant("hdd:2", path, data)
    cluster.start()
    drained = frontend.ctl("drain", frontend.root("hdd:2"))
    assert drained.returncode == 0, drained.stdout + drained.stderr
    assert read_tree(frontend.root("hdd")) == files and read_tree(frontend.root("hdd:2")) == {}
    assert {path: frontend.get(path) for path in files} == files


def test_two_volumes_of_one_node_are_not_two_copies(cluster):
    ask_for_two_copies(cluster)
    frontend = cluster.frontends[0]
    frontend.plant("hdd", "adopted", noise(KB))
    cluster.start(), frontend.put("written", noise(MB))
    await_safety(frontend, ["adopted", "written"])
    assert set(frontend.copies("adopted")) == {"hdd:1", "cold"}


@pytest.mark.parametrize("lost", ["ssd", "hdd"])
def test_with_two_copies_a_node_can_die_and_the_count_is_restored(cluster, lost):
    ask_for_two_copies(cluster)
    frontend, files = cluster.start().frontends[0], {f"f{i}": noise(MB, i) for i in range(4)}
    for path, data in files.items():
        frontend.put(path, data)
    await_safety(frontend, files)
    cluster.nodes[lost].kill()
    frontend.await_state(lost, "offline")
    for each in cluster.frontends:
        eventually(lambda: each.request("HEAD", "/files/f0").headers.get("X-Tierd-Tier") != lost)
        eventually(lambda: each.api("/v1/locate/f0")["tier"] != lost)
        assert {path: each.get(path) for path in files} == files
    await_safety(frontend, files)


def test_a_write_outdates_the_copy_on_the_other_node_for_good(cluster):
    ask_for_two_copies(cluster)
    one, two = cluster.start().frontends
    for version in range(5):
        one.put("a", noise(KB, version))
        assert two.get("a") == noise(KB, version)
        await_safety(one, ["a"])
        assert set(one.copies("a").values()) == {noise(KB, version)}
    assert one.delete("a") == 204 and one.copies("a") == {}
    cluster.controller.stop()
    shutil.rmtree(cluster.controller.folder / "state")
    cluster.config["server"]["state_dir"] = cluster.controller.folder / "state"
    assert cluster.controller.fsck("--rebuild").returncode == 0
    assert cluster.controller.start().listing() == []


def test_a_damaged_copy_is_repaired_from_another_node(cluster):
    ask_for_two_copies(cluster)
    frontend = cluster.start().frontends[0]
    frontend.put("a", noise(MB))
    await_safety(frontend, ["a"])
    flip_bit(frontend.root("ssd") / "a")
    frontend.scrub()
    await_safety(frontend, ["a"])
    assert frontend.get("a") == noise(MB) and set(frontend.copies("a").values()) == {noise(MB)}


def test_a_cluster_refuses_a_mount_and_says_why(cluster):
    cluster.config["server"]["mount"] = cluster.folder / "pool"
    for member in [cluster.controller, cluster.frontends[0], cluster.nodes["hdd"]]:
        assert "mount works only in a single process, because" in member.refusal(2)


def test_a_change_of_disks_needs_a_restart(cluster):
    cluster.start()
    assert "fsck --replace" in cluster.frontends[0].ctl("replace", "hdd:2").stderr
    cluster.controller.add_volume("hdd")
    assert not cluster.controller.reload()
    assert "in a cluster: changing path in [tier] needs a restart" in cluster.controller.log
