"""The dashboard when something is wrong."""
import contextlib

import pytest

from api_support import keep_port, stuck_starting, unplug, unplug_volume
from harness import KB, MB, eventually, flip_bit, frozen, noise, run
from mounts import mounting
from sickness import patient


def shows_the_daemons_problems(page, tierd):
    """Waits until the page has each of them with its remedy, and no other. Returns their text."""
    def agree():
        problems = tierd.status()["problems"]
        wanted = [problem[key].rstrip(".") for problem in problems for key in ("message", "remedy")]
        shown = [text.rstrip(".") for text in page.texts("#notices .notice > *")]
        return shown == wanted and " ".join(shown)

    text = eventually(agree, "the page to show the problems")
    assert page.greens() == [] and page.driver.title.startswith("(!)")
    return text


def opens_green(page, tierd):
    page.open(tierd, 390)
    eventually(lambda: page.greens() == ["no problems", "online", "online", "online"], "green")


def test_trouble_is_named(tierd, page):
    tierd.start().put("rotten", noise(KB))
    flip_bit(tierd.root("ssd") / "rotten")
    tierd.scrub()
    tierd.post("pause")
    tierd.post("drain", tier="ssd")
    unplug(tierd, "hdd")
    page.open(tierd, 360)
    page.shows("#files .badge", "damaged")
    assert page.texts(".tier .badge") == ["draining", "offline", "online"]
    eventually(lambda: "damaged" in shows_the_daemons_problems(page, tierd))
    page.shows("#moves-lead", "Moves are paused")
    page.shows(".tier.bad", str(tierd.root("hdd")))
    assert page.texts("#observe") == [""]


def test_nothing_is_green_while_the_pool_is_unmounted(tierd, page):
    with mounting(tierd) as pool:
        opens_green(page, tierd.start())
        page.shows("#facts", f"Mounted at{pool}")
        assert run("fusermount3", "-uz", pool).returncode == 0
        assert str(pool) in shows_the_daemons_problems(page, tierd)
        page.shows("#facts", f"Not mounted at{pool}")


def test_one_offline_disk_of_several_has_its_cause_and_remedy(tierd, page):
    second = tierd.add_volume("hdd")
    opens_green(page, tierd.start())
    unplug_volume(tierd, "hdd:2")
    assert str(second) in shows_the_daemons_problems(page, tierd)
    page.reads(".tier.bad .badge", ["degraded", "offline"])
    page.shows(".tier.bad .volume", tierd.volume("hdd:2")["trouble"])

    (tierd.folder / "unplugged").rename(second)
    tierd.post("rescan")
    page.reads("#health", ["no problems"])
    assert page.texts("#notices .notice") == []


@pytest.mark.parametrize("capacity, room", [("10MB", "10 MB"), ([], "20.5 MB")])
def test_a_disk_that_another_program_fills_reads_as_full(tierd, page, mount, capacity, room):
    disk = tierd.folder / "disk"
    mount(disk, "-t", "tmpfs", "-o", "size=20480000", "tmpfs")
    (disk / "data").mkdir()
    tierd.config["tier cold"].update(path=disk / "data", capacity=capacity)
    page.open(tierd.start())
    page.shows(".tier:last-child .free", "20.5 MB free of 20.5 MB")
    page.shows(".tier:last-child .amount", f"0 B of {room}0.0%")
    with contextlib.suppress(OSError):
        (disk / "other").write_bytes(bytes(21 * MB))
    page.reads(".tier:last-child .free", ["0 B free of 20.5 MB"])
    page.shows(".tier:last-child .amount", f"0 B of {room}100.0%")
    page.reads(".tier:last-child .badge", ["full"])


def test_a_stopped_daemon_has_a_cause_and_a_remedy_and_no_green(tierd, page):
    keep_port(tierd)
    opens_green(page, tierd.start())
    tierd.stop()
    page.shows("#connection", "It has stopped")
    page.shows("#connection", "systemctl restart tierd")
    assert page.greens() == [] and page.texts(".tier .badge") == ["unknown"] * 3
    assert page.driver.title.startswith("(!)")
    tierd.start()
    eventually(lambda: len(page.greens()) == 4, "green")


def test_a_daemon_that_hangs_is_not_shown_as_well(tierd, page):
    opens_green(page, tierd.start())
    with frozen(tierd):
        page.shows("#connection", "no answer came within 10 seconds")
        assert page.greens() == []


def test_it_says_when_the_daemon_is_starting_or_gone(tierd, page):
    with stuck_starting(tierd):
        page.open(tierd)
        page.shows("#connection", "tierd is starting")
    page.shows("#connection", "tierd is unreachable")


def test_it_recovers_from_a_restart(tierd, page):
    keep_port(tierd)
    tierd.start().put("before", b"x")
    tierd.move("before", "hdd")
    page.open(tierd)
    page.shows("#moves", "before")
    tierd.stop()
    page.shows("#connection", "The figures below are from")
    tierd.start().put("after", b"x")
    tierd.move("after", "hdd")
    eventually(lambda: page.texts("#moves tbody th") == ["after"])
    eventually(lambda: page.texts("#connection") == [""])


@pytest.mark.parametrize("ailment, badge", [
    ("read-only", "read-only"), ("frozen", "slow to answer"), ("hung", "slow to answer")])
def test_a_sick_disk_is_named(tierd, page, ailment, badge):
    with patient(tierd, "hdd", ailment) as sick:
        opens_green(page, tierd.start())
        sick.strike(), sick.await_notice()
        page.shows(".tier .badge", badge)
        assert "dmesg" in shows_the_daemons_problems(page, tierd)
