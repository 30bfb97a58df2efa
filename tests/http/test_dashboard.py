"""The dashboard of a real daemon, in a real browser."""
import os
import re

import pytest

import browser
from api_support import TOKENS, keep_port, stuck_starting, unplug, unplug_volume, use_tokens
from cluster import Cluster
from harness import KB, MB, eventually, flip_bit, noise

TAB, ENTER, ESCAPE = "\ue004", "\ue007", "\ue00c"


class Page:
    """Finds elements afresh each time, since the page redraws them."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, tierd, width=1280, token=None):
        browser.resize(self.driver, width)
        self.driver.get(tierd.url.replace("//", f"//anyone:{token}@" if token else "//") + "/")

    def each(self, selector, expression):
        return self.driver.execute_script(
            f"return [...document.querySelectorAll(arguments[0])].map(node => {expression})",
            selector)

    def texts(self, selector):
        return self.each(selector, "node.getClientRects().length ? node.textContent : ''")

    def shows(self, selector, words):
        eventually(lambda: words in " ".join(self.texts(selector)), f"{words!r} in {selector}")

    def lists(self, names):
        eventually(lambda: self.texts("#files tbody th > :first-child") == names, f"{names}")

    def click(self, selector, words=None):
        eventually(lambda: self.driver.execute_script("""
            const node = [...document.querySelectorAll(arguments[0])].find(
                node => arguments[1] === null || node.textContent === arguments[1]);
            node?.click();
            return Boolean(node)""", selector, words), f"{selector} {words!r}")

    def press(self, keys):
        from selenium.webdriver import ActionChains

        ActionChains(self.driver).send_keys(keys).perform()

    def focused(self):
        return self.driver.execute_script("return document.activeElement.textContent")

    def tab_to(self, words):
        for _ in range(30):
            if self.focused() == words:
                return
            self.press(TAB)
        pytest.fail(f"Tab never reaches {words!r}")


@pytest.fixture
def page(driver, tierd):
    yield Page(driver)
    sideways, broken = browser.scrolls_sideways(driver), driver.execute_script(
        "return document.querySelector('main').innerHTML.match(/NaN|undefined|Infinity|>null</)")
    driver.get("about:blank")
    # Refusals and outages are part of these tests. A script's error, or the policy's, is not.
    assert [error for error in browser.errors(driver) if "Failed to load" not in error] == []
    assert not sideways and not broken


def pins(tierd):
    return [(pin.get("encoded_path", pin["path"]), pin["tier"])
            for pin in tierd.api("/v1/pins")["pins"]]


def test_the_page_stands_alone_under_a_strict_policy(tierd, page):
    policy = tierd.start().request("GET", "/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert re.search(r"script-src 'sha256-\S+';", policy) and "unsafe" not in policy
    page.open(tierd)
    page.shows("#files-note", "No files here")
    fetched = page.driver.execute_script(
        "return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert fetched and all(url.startswith(tierd.url + "/v1/") for url in fetched)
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
    assert page.texts("#notices b") == [
        "Tier hdd is offline.", "1 damaged file.", "Moves are paused."]
    page.shows(".tier.bad", str(tierd.root("hdd")))
    assert page.driver.title.startswith("(!)") and page.texts("#observe") == [""]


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
    assert [name for name in page.each("main *:not(svg *)", """node.clientWidth &&
        node.scrollWidth > node.clientWidth + 1 && node.outerHTML.slice(0, 80)""") if name] == []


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


def test_browsing_paging_and_pinning_by_keyboard(tierd, page):
    names = [f"f{number:02}" for number in range(30)]
    for name in names:
        tierd.plant("cold", f"folder/{name}", b"x")
    page.open(tierd.start())
    page.lists(["folder/"])
    page.tab_to("folder/")
    page.press(ENTER)
    page.lists(names[:25])
    page.driver.execute_script("document.getElementById('next').focus()")
    page.press(ENTER)
    page.lists(names[25:])
    page.click("#previous")
    page.lists(names[:25])
    page.driver.find_element("id", "filter").send_keys("f2")
    page.lists(names[20:])

    page.tab_to("f20")
    page.press(ENTER)
    page.shows("#summary", "It is on cold")
    page.press(TAB)
    page.press("h")
    page.tab_to("Pin")
    page.press(ENTER)
    page.shows("#explanation", "The pin of /folder/f20 keeps it on hdd.")
    eventually(lambda: tierd.tier_of("folder/f20") == "hdd")
    page.shows("#files .badge", "pinned")
    page.tab_to("Unpin")
    page.press(ENTER)
    page.shows("#pin-note", "Unpinned")
    assert pins(tierd) == []
    page.press(ESCAPE)
    eventually(lambda: page.focused() == "f20")

    page.driver.back()
    page.click("#files button", "pin…")
    page.click("#pin")
    page.shows("#pin-note", "Pinned 30 files (30 B) to ssd.")
    assert pins(tierd) == [("folder", "ssd")]


def test_names_stay_text_and_name_the_right_file(tierd, page, tmp_path):
    markup = "<img src=x onerror=\"document.title='ran'\">"
    shown = {
        "%2e%2e ?#&+\\(!)": "%2e%2e ?#&+\\(!)", markup: markup, "a\nb": "a\\x0ab",
        "café😀": "café😀", "caf\udce8": "caf\\xe8", "caf\udce9": "caf\\xe9",
        "x" * 255: "x" * 255, "z\u202efdp.exe": "z\\xe2\\x80\\xaefdp.exe",
    }
    folder = "<b>\udcff#"
    for name in shown:
        tierd.plant("cold", f"{folder}/{name}", os.fsencode(name))
    page.open(tierd.start(), 360)
    page.click("#files a", "<b>\\xff#/")
    page.lists([shown[name] for name in sorted(shown, key=os.fsencode)])
    for name, text in shown.items():
        page.click("#files button", text)
        page.shows("#summary", "It is on cold")
        page.click("#pin")
        page.shows("#explanation", "keeps it on ssd")
        eventually(lambda: tierd.tier_of(f"{folder}/{name}") == "ssd")
        page.click("#close")
    page.shows("#moves", markup)
    eventually(lambda: len(page.texts("#files .badge")) == len(shown))
    assert not page.each("main img, #files b, #trail b", "1") and "ran" not in page.driver.title

    downloads = tmp_path / "downloads"
    page.driver.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(downloads)})
    page.click("#files a[href$='caf%E9']")
    saved = eventually(lambda: [file for file in downloads.glob("[!.]*")
                                if file.suffix != ".crdownload" and file.stat().st_size])
    assert saved[0].name.startswith("caf") and saved[0].read_bytes() == b"caf\xe9"


def test_a_read_token_looks_and_an_admin_token_pins(tierd, page):
    use_tokens(tierd).start().put("a", b"x")
    page.open(tierd, token=TOKENS["read"])
    page.click("#files button", "a")
    page.click("#pin")
    page.shows("#pin-note", "this needs a token for admin, and yours is for read")
    page.press("wrong" + ENTER)
    page.shows("#pin-note", "does not know that token")
    assert pins(tierd) == []
    page.driver.switch_to.active_element.clear()
    page.driver.find_element("id", "token").send_keys(TOKENS["admin"] + ENTER)
    page.shows("#pin-note", "Pinned 1 file")
    assert pins(tierd) == [("a", "ssd")]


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


def test_a_cluster_shows_its_nodes_and_their_lag(page, tmp_path):
    with Cluster(tmp_path) as cluster:
        cluster.config["cluster"]["timeout"] = "3s"
        page.open(cluster.start().frontends[0])
        page.shows("#nodes tbody tr", "hddtierup")
        page.shows("#nodes tbody tr", " ms0 changes")
        cluster.nodes["hdd"].kill()
        page.shows("#nodes tbody tr", "hddtiersilent")
