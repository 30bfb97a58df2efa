"""tierctl on a tier of several volumes."""
import json

from ctl_support import fails, ok
from harness import KB, noise, read_tree


def fill(tierd, volume, count=20):
    files = {f"folder{number % 10}/{number}": noise(100 * KB, number) for number in range(count)}
    for path, data in files.items():
        tierd.plant(volume, path, data)
    return files


def test_one_volume_drains_into_its_neighbour(tierd):
    first, second = tierd.root("hdd"), tierd.add_volume("hdd")
    files = fill(tierd, "hdd:2")
    assert f"{second} is empty" in ok(tierd.start().ctl("drain", second))
    assert read_tree(first) == files and read_tree(second) == {}
    hdd = tierd.tier("hdd")
    assert [hdd["state"], *(volume["state"] for volume in hdd["volumes"])] == [
        "online", "online", "draining"]
    assert f"  {second}  draining" in ok(tierd.ctl("status"))
    assert "no longer draining" in ok(tierd.ctl("drain", "--cancel", "hdd:2"))
    assert "there is no volume" in fails(tierd.ctl("drain", tierd.folder), 2)


def test_rebalance_fills_an_added_disk(tierd, mount):
    disks = [tierd.root("hdd"), tierd.add_volume("hdd")]
    for disk in disks:
        mount(disk, "-t", "tmpfs", "-o", "size=16m", "none")
    files = fill(tierd, "hdd", 100)
    outcome = json.loads(ok(tierd.start().ctl("rebalance", "--json")))
    assert outcome["tiers"] == ["hdd"]
    assert all(40 <= volume["files"] <= 60 for volume in outcome["volumes"]), outcome
    assert {path: tierd.get(path) for path in files} == files
    assert {move["cause"] for move in tierd.api("/v1/moves")["moves"]} == {"rebalance"}
    assert "one volume" in fails(tierd.ctl("rebalance", "ssd"))
