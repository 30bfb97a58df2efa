"""Signing in to the dashboard and out of it, and what programs see meanwhile."""
import pytest

from api_support import TOKENS, basic, bearer, use_tokens
from dashboard import ENTER, pins
from harness import eventually, fetch

PAGE = {"Accept": "text/html,*/*;q=0.8"}


def stored(page):
    return page.driver.execute_script(
        "return JSON.stringify([sessionStorage, localStorage, document.cookie, document.URL])")


def is_signed_out(page):
    page.reads("#sign-in h2", ["Sign in"])
    assert page.texts("#live") == [""]


def challenges(reply):
    assert reply.status == 401
    return [challenge.split()[0] for challenge in reply.headers.get_all("WWW-Authenticate")]


def test_only_a_browser_at_the_dashboard_is_spared_the_basic_challenge(tierd):
    use_tokens(tierd).start()
    for mark in [{"Upgrade-Insecure-Requests": "1"}, {"Sec-Fetch-Mode": "navigate"}]:
        reply = fetch("GET", tierd.url + "/", headers={**PAGE, **mark})
        assert challenges(reply) == ["Bearer"] and b'id="sign-in"' in reply.body
        assert "X-Tierd-Role" not in reply.headers
        for target in ["/v1/status", "/dav/", "/files/a"]:
            reply = fetch("GET", tierd.url + target, headers={**PAGE, **mark})
            assert challenges(reply) == ["Basic", "Bearer"]
    for headers in [{}, PAGE, basic("wrong"), bearer("wrong"), {"Sec-Fetch-Mode": "cors"}]:
        reply = fetch("GET", tierd.url + "/", headers=headers)
        assert challenges(reply) == ["Basic", "Bearer"] and reply.json["error"] == "unauthorized"
    own = {"X-Requested-With": "tierd-dashboard"}
    assert challenges(fetch("GET", tierd.url + "/v1/status", headers=own)) == ["Bearer"]
    for role, token in TOKENS.items():
        reply = fetch("GET", tierd.url + "/", headers=basic(token))
        assert (reply.status, reply.headers["X-Tierd-Role"]) == (200, role)


def test_signing_in_with_a_wrong_token_then_a_right_one_and_out(tierd, page, tmp_path):
    use_tokens(tierd).start().put("plans/secret", b"bytes")
    page.open(tierd, 390, "/#/plans")
    is_signed_out(page)
    page.sign_in("wrong")
    page.shows("#sign-in-note", "Wrong token")
    page.sign_in("two words")
    page.shows("#sign-in-note", "That is not a token")
    assert "wrong" not in stored(page)

    page.sign_in(f" admin {TOKENS['admin']} ")
    page.lists(["secret"])
    page.driver.refresh()
    page.lists(["secret"])
    saved = page.download("#files a[download]", tmp_path / "downloads")
    assert (saved.name, saved.read_bytes()) == ("secret", b"bytes")
    assert page.driver.get_cookies() == []
    assert page.driver.execute_script("return localStorage.length") == 0

    page.driver.find_element("id", "sign-out").click()
    is_signed_out(page)
    assert TOKENS["admin"] not in stored(page) and "secret" not in page.texts("main")[0]
    assert page.texts("#sign-in-note") == [""]


def test_without_tokens_there_is_no_signing_in_or_out(tierd, page):
    page.open(tierd.start())
    page.shows("#files-note", "No files here")
    assert page.texts("#sign-out, #sign-in, #freeze") == ["Freeze page", "", ""]


@pytest.mark.parametrize("stay", [False, True])
def test_another_tab_is_signed_in_only_on_request(tierd, page, stay):
    use_tokens(tierd).start().put("a", b"x")
    page.open(tierd)
    if stay:
        page.click("#remember")
    page.sign_in(TOKENS["read"])
    page.lists(["a"])
    first = page.driver.current_window_handle
    page.driver.switch_to.new_window("tab")
    try:
        page.open(tierd)
        if stay:
            page.lists(["a"])
            page.driver.find_element("id", "sign-out").click()
        is_signed_out(page)
    finally:
        page.driver.close()
        page.driver.switch_to.window(first)
    if stay:
        is_signed_out(page)


def test_a_revoked_token_leads_back_to_the_form(tierd, page):
    renewed = "ключ-8c1f0a7e55d94b26"
    use_tokens(tierd).start().put("a", b"x")
    page.open(tierd)
    page.sign_in(TOKENS["read"])
    page.click("#files button", "a")
    assert use_tokens(tierd, f"write {renewed}\n").reload()
    page.shows("#sign-in-note", "does not accept your token any more")
    is_signed_out(page)
    page.sign_in(renewed)
    page.shows("#subject", "write token")


def test_a_bookmark_with_a_password_signs_in_and_loses_the_password(tierd, page):
    use_tokens(tierd).start().put("folder/a", b"x")
    page.driver.get(tierd.url.replace("//", f"//anyone:{TOKENS['read']}@") + "/#/folder/")
    page.lists(["a"])
    assert page.driver.execute_script("return document.URL") == tierd.url + "/#/folder/"
    page.driver.find_element("id", "sign-out").click()
    is_signed_out(page)


def test_a_stored_page_cannot_read_the_token(tierd, page):
    use_tokens(tierd).start().put("page.html", b"<p>stored</p>")
    page.open(tierd)
    page.click("#remember")
    page.sign_in(TOKENS["admin"])
    page.lists(["page.html"])
    page.driver.get(tierd.api("/v1/locate/page.html")["url"])
    assert page.driver.execute_script(
        "try { return localStorage.length } catch (error) { return error.name }") == "SecurityError"
    page.driver.back()
    eventually(lambda: TOKENS["admin"] in stored(page))


def test_a_read_token_looks_and_an_admin_token_pins(tierd, page):
    use_tokens(tierd).start().put("a", b"x")
    page.open(tierd)
    page.sign_in(TOKENS["read"])
    page.shows("#subject", "read token")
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
    assert TOKENS["admin"] not in stored(page)
