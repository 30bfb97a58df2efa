"""The dashboard of a real daemon, in a real browser: its figures and its layout."""
import re

import pytest

import browser
from api_support import unplug_volume
from harness import KB, MB, eventually, noise


def test_the_page_stands_alone_under_a_strict_policy(tierd, page):
    policy = tierd.start().request("GET", "/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert re.search(r"script-src 'sha256-\S+';", policy) and "unsafe" not in policy
    page.open(tierd)
    page.shows("#files-note", "No files here")
    fetched = page.driver.execute_script(
        "return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert fetched and all(re.match(re.escape(tierd.url) + "/(v1/|$)", url) for url in fetched)
    assert browser.errors(page.driver) == []

    papers = []
    for scheme in ("dark", "light"):
        page.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})
        papers += page.each("body", "getComputedStyle(node).backgroundColor")
    assert papers == ["rgb(20, 23, 28)", "rgb(255, 255, 255)"]


@pytest.mark.parametrize("width", [1280, 360])
def test_it_follows_a_learning_daemon(tierd, page, width):
    from selenium.webdriver import ActionChains

    tierd.config["policy"].update(name="rl", learning="frozen-price")  # or a busy host would count
    tierd.plant("cold", "hot", noise(MB))
    tierd.plant("cold", "idle", noise(KB))
    page.open(tierd.start(), width)
    page.shows("#charts", "No reads yet")
    eventually(lambda: tierd.get("hot") and tierd.tier_of("hot") == "ssd"
               and page.each("#charts polyline", "1") == [1] * 7)
    page.shows(".tier:first-child .amount", "1 MB of 10 MB10.0%")
    page.shows("#moves tbody tr", "hotcold ↗ ssd1 MBpolicy")
    page.shows("#costs tbody tr", "hdd8 ms150 MB/s")
    page.shows("#rules", "Price of a request on ssd")
    page.shows("#heatmaps figure:first-child", "hottest: hot")

    page.each("#charts svg", "node.dispatchEvent(new PointerEvent('pointermove'))")
    page.shows("#tip", "ssd: ")

    canvas = page.each("canvas", "node")[0]
    page.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", canvas)
    ActionChains(page.driver).move_to_element_with_offset(
        canvas, 4 - canvas.size["width"] // 2, 0).click().perform()
    page.shows("#summary", "It is on ssd, the fastest tier")
    assert page.texts("#detail-name") == ["hot"]
    page.click("#weighing summary")
    assert page.texts("#options h3") == ["To hdd would not pay", "To cold would not pay"]


def test_a_move_shows_its_progress(tierd, page):
    tierd.config["policy"]["move_bandwidth"] = "1MB/s"
    tierd.plant("cold", "large", noise(40 * MB))
    page.open(tierd.start())
    tierd.ask_move("large", "hdd")
    eventually(lambda: any(0 < done < 100 for done in page.each(
        "#moves [role=progressbar]", "Number(node.getAttribute('aria-valuenow'))")))
    page.shows("#moves-lead", "1 under way")


def test_savings_volumes_and_risk_lead_and_nothing_is_cut_off_at_500_px(tierd, page):
    second = tierd.add_volume("hdd")
    tierd.config["policy"].update(copies=4, copy_within="50ms")
    tierd.plant("hdd:2", "a folder with a long name/and a file with a longer one", noise(MB))
    tierd.start().put("a", noise(MB)), tierd.get("a"), tierd.settle()
    eventually(lambda: tierd.status()["at_risk"] == 0)
    unplug_volume(tierd, "hdd:2")
    page.open(tierd, 500)
    page.shows("#savings h2", "of waiting saved")
    page.shows("#savings", "LRU cache")
    page.shows("#notices", "2 files")
    page.shows("#tiers", str(second))
    page.shows("#moves", "copies")
    tops = page.driver.execute_script(
        "return arguments[0].map(id => document.getElementById(id).getBoundingClientRect().top)",
        ["savings", "tiers", "files", "rules"])
    assert tops == sorted(tops)
    assert page.cut_off() == []


def test_a_phone_shows_each_files_tier_and_each_moves_destination_in_full(tierd, page):
    tierd.add_tier("glacier-archive")
    tierd.config["tier cold"]["capacity"] = "100MB"
    name = "minutes/" + "annual-general-meeting-" * 3
    tierd.start().put(name, noise(MB))
    tierd.move(name, "glacier-archive")
    page.open(tierd, 390, "/#/minutes/")
    page.shows("#moves td", "ssd ↘ glacier-archive 1 MB")
    page.shows("#files td", "glacier-archive 1 MB")
    assert page.cut_off() == []
    assert page.each("#files .label, #moves .label", "node.offsetHeight < 30") == [True] * 2


def test_copies_that_must_stay_count_in_a_tiers_fill(tierd, page):
    tierd.config["policy"].update(copies=2, copy_within="50ms")
    page.open(tierd.start())
    tierd.put("a", noise(MB))
    eventually(lambda: tierd.places("a") == ["ssd", "hdd"])
    page.shows(".tier:nth-child(2) .amount", "0 B of 100 MB1.0%")


def test_observe_mode_shows_what_it_would_save(tierd, page):
    tierd.config["server"]["mode"] = "observe"
    tierd.config["policy"]["name"] = "lru"
    tierd.plant("cold", "hot", noise(KB))
    page.open(tierd.start())
    page.shows("#observe", "would have moved nothing")
    eventually(lambda: tierd.get("hot") and tierd.status()["observed"]["net_saved_seconds"] > 0)
    page.shows("#observe", "would have made 1 move (1 kB)")
    page.shows("#observe", "a saving of")
    page.shows("#moves", "not made")
    assert "observe mode" in page.driver.title
