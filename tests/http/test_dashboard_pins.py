"""What the dashboard says of pins."""
import pytest

from dashboard import pins, proxying
from harness import KB, eventually, noise
from s3_support import Reply, stall


def pin(page, name):
    page.click("#files button", name)
    page.shows("#summary", "It is on")
    page.click("#pin")


def test_a_pin_that_does_not_fit_is_not_confirmed(tierd, page):
    tierd.config["tier ssd"]["capacity"] = "1200kB"
    for name in "abc":
        tierd.plant("cold", name, noise(500 * KB, name))
    page.open(tierd.start())
    for name in "ab":
        pin(page, name)
        page.shows("#pin-note.good", "Pinned 1 file (500 kB) to ssd.")
        eventually(lambda: tierd.tier_of(name) == "ssd")
        page.click("#close")
    pin(page, "c")
    page.shows("#pin-note.warn", "cannot be met")
    page.click("#close")
    page.reads("#files .badge", ["pinned", "pinned", "pin not met"])
    page.shows("#notices", "pin")
    page.reads("#moves td:nth-child(4)", ["pin", "pin"])
    page.click("#files button", "c")
    page.shows("#explanation", "Its pin cannot be met. 1 file cannot move to ssd")
    page.click("#close")

    assert tierd.post("unpin", path="a").status == 200
    page.reads("#files .badge", ["pinned", "pinned"])


def test_what_is_under_a_pinned_folder_has_its_badge(tierd, page):
    for path in ["top/a", "top/deeper/b", "topmost"]:
        tierd.plant("cold", path, b"x")
    assert tierd.start().post("pin", path="top", tier="hdd").status == 202
    page.open(tierd)
    page.reads("#files tbody th", ["top/pinned", "topmost"])
    page.click("#files a", "top/")
    page.reads("#files tbody th", ["deeper/pinned", "apinned"])
    assert page.each("#files .badge", "node.title") == [
        "It is pinned to hdd with the folder /top."] * 2


def test_in_a_folder_whose_pin_is_not_met_only_the_files_left_out_are_marked(tierd, page):
    tierd.config["tier ssd"]["capacity"] = "1200kB"
    for path in ["first", "top/a", "top/b"]:
        tierd.plant("cold", path, noise(500 * KB, path))
    tierd.start().post("pin", path="first", tier="ssd")
    eventually(lambda: tierd.tier_of("first") == "ssd")
    assert tierd.post("pin", path="top", tier="ssd").status == 202
    page.open(tierd)
    page.reads("#files tbody th", ["top/pin not met", "firstpinned"])
    page.click("#files a", "top/")
    page.lists(["a", "b"])
    eventually(lambda: sorted(page.texts("#files .badge")) == ["pin not met", "pinned"])


def answer_never(request):
    request.forward()
    stall(request)


def answer_as_a_proxy_that_gave_up(request):
    request.forward()
    return Reply(504, body=b"<h1>Gateway Timeout</h1>")


@pytest.mark.parametrize("fault", [answer_never, answer_as_a_proxy_that_gave_up])
def test_a_pin_whose_answer_is_lost_is_confirmed_from_the_list(tierd, page, fault):
    tierd.plant("cold", "a", b"x")
    with proxying(tierd.start(), "") as proxy:
        proxy.inject(fault, "POST")
        page.open(proxy)
        pin(page, "a")
        page.shows("#pin-note.good", "Pinned to ssd.")
    assert pins(tierd) == [("a", "ssd")]


def test_a_pin_that_takes_effect_late_is_in_doubt_until_then(tierd, page):
    tierd.plant("cold", "a", b"x")
    with proxying(tierd.start(), "") as proxy:
        proxy.inject(lambda request: Reply(504), "POST")
        page.open(proxy)
        pin(page, "a")
        page.shows("#pin-note.warn", "it is not known yet whether the pin took effect")
        assert tierd.post("pin", path="a", tier="ssd").status == 202
        page.shows("#pin-note.good", "Pinned to ssd.")
