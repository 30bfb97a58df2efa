"""The dashboard's file browser."""
import os
import unicodedata

import pytest

from api_support import unplug_volume
from dashboard import ENTER, ESCAPE, TAB, pins
from harness import eventually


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

    saved = page.download("#files a[href$='caf%E9']", tmp_path / "downloads")
    assert saved.name.startswith("caf") and saved.read_bytes() == b"caf\xe9"


def test_the_filter_ignores_case_and_unicode_form_past_the_first_page(tierd, page):
    composed, decomposed = "Résumé 1", unicodedata.normalize("NFD", "résumé 2")
    for name in [*(f"A{number:03}" for number in range(300)), "Report.PDF", "old reports/x",
                 composed, decomposed]:
        tierd.plant("cold", name, b"x")
    page.open(tierd.start())
    page.type("filter", "report")
    page.lists(["old reports/", "Report.PDF"])
    page.type("filter", "absent")
    page.shows("#files-note", "No name in this folder has “absent” in it.")
    page.type("filter", "RÉSUMÉ")
    page.lists([composed, decomposed])


def test_empty_folders_are_listed(tierd, page):
    (tierd.root("hdd") / "found/deeper").mkdir(parents=True)
    assert tierd.start().request("MKCOL", "/dav/made").status == 201
    page.open(tierd)
    page.lists(["found/", "made/"])
    page.click("#files a", "found/")
    page.lists(["deeper/"])


def test_only_a_file_with_no_copy_online_is_marked(tierd, page):
    tierd.add_volume("hdd")
    tierd.config["rule safe"] = {"match": "copied", "copies": 2}
    for volume, name in [("hdd:2", "away"), ("hdd:2", "copied"), ("hdd:1", "here")]:
        tierd.plant(volume, name, b"x")
    tierd.start()
    eventually(lambda: len(tierd.places("copied")) == 2)
    unplug_volume(tierd, "hdd:2")
    page.open(tierd)
    page.reads("#files tbody th", ["awayoffline", "copied", "here"])
    assert page.texts("#files td:last-child") == ["unreadable", "download", "download"]
    page.click("#files button", "away")
    page.click("#download")
    page.shows("#pin-note", "Could not download away: ")


@pytest.mark.parametrize("typed", ["samples/é (1) 5%", "samples//%c3%a9%20(1)%205%25/"])
def test_a_typed_address_finds_its_folder(tierd, page, typed):
    tierd.plant("cold", "samples/é (1) 5%/inner", b"x")
    page.open(tierd.start(), at="/#/samples")
    page.lists(["é (1) 5%/"])
    page.open(tierd, at=f"/#/{typed}")
    page.lists(["inner"])
    assert page.texts("#trail") == ["All files / samples / é (1) 5%"]


def test_a_reload_and_back_keep_the_page_and_the_filter(tierd, page):
    names = [f"a&b+{number:02}" for number in range(60)]
    for name in [*names, "a&b+folder/inner", "other"]:
        tierd.plant("cold", f"top/{name}", b"x")
    page.open(tierd.start(), at="/#/top/")
    page.type("filter", "A&B+")
    for first in (0, 25):
        page.lists(names[first:first + 25])
        eventually(lambda: page.click("#next") or f"after=top%2Fa%26b%2B{first + 24}"
                   in page.driver.current_url)

    def is_on_the_third_page():
        page.lists(["a&b+folder/", *names[50:]])
        assert page.texts("#files-note") == ["Page 3"]
        assert page.each("#filter", "node.value") == ["A&B+"]

    is_on_the_third_page()
    page.driver.refresh()
    is_on_the_third_page()
    page.click("#files a", "a&b+folder/")
    page.lists(["inner"])
    page.driver.back()
    is_on_the_third_page()
    page.click("#previous")
    page.lists(names[25:50])
