"""The dashboard as its tests see it, and a web server that stands in front of the daemon."""
import contextlib
from urllib.parse import urlsplit

import pytest

import browser
from harness import eventually
from s3_support import Proxy, Reply

TAB, ENTER, ESCAPE = "\ue004", "\ue007", "\ue00c"
GREENS = ["rgb(25, 115, 61)", "rgb(92, 201, 137)"]


class Page:
    """Finds elements afresh each time, since the page redraws them."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, server, width=1280, at="/"):
        browser.resize(self.driver, width)
        self.driver.get(server.url + at)

    def type(self, field, text):
        element = self.driver.find_element("id", field)
        eventually(element.is_displayed, field)
        element.clear()
        element.send_keys(text)

    def sign_in(self, token):
        self.type("sign-in-token", token + ENTER)

    def download(self, selector, folder):
        """Clicks a link, and returns the file that the browser saves."""
        self.driver.execute_cdp_cmd(
            "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
        self.click(selector)
        return eventually(lambda: [file for file in folder.glob("[!.]*")
                                   if file.suffix != ".crdownload" and file.stat().st_size])[0]

    def each(self, selector, expression):
        return self.driver.execute_script(
            f"return [...document.querySelectorAll(arguments[0])].map(node => {expression})",
            selector)

    def texts(self, selector):
        return self.each(selector, "node.getClientRects().length ? node.textContent : ''")

    def shows(self, selector, words):
        eventually(lambda: words in " ".join(self.texts(selector)), f"{words!r} in {selector}")

    def reads(self, selector, texts):
        try:
            eventually(lambda: self.texts(selector) == texts)
        except AssertionError:
            assert self.texts(selector) == texts

    def greens(self):
        """The words of each badge that is drawn in green."""
        found = self.each(".badge", "[node.textContent, getComputedStyle(node).color]")
        return [words for words, colour in found if colour in GREENS]

    def cut_off(self):
        """The elements that are too narrow for what they hold. A heatmap's caption may be."""
        return [name for name in self.each("main *:not(svg *, figcaption *)", """node.clientWidth &&
            node.scrollWidth > node.clientWidth + 1 && node.outerHTML.slice(0, 80)""") if name]

    def lists(self, names):
        self.reads("#files tbody th > :first-child", names)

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


def pins(tierd):
    return [(pin.get("encoded_path", pin["path"]), pin["tier"])
            for pin in tierd.api("/v1/pins")["pins"]]


@contextlib.contextmanager
def proxying(tierd, prefix, tls=None):
    """A Proxy that serves the daemon under `prefix`, and nothing elsewhere."""
    def relay(request):
        if not (request.target + "/").startswith(prefix + "/"):
            return Reply(404)
        request.target = request.target.removeprefix(prefix) or "/"
        try:
            return request.forward()
        except ConnectionError:
            return Reply(502, body=b"<h1>Bad Gateway</h1>")

    with Proxy(tls, urlsplit(tierd.url).port) as proxy:
        if prefix:
            proxy.inject(relay, times=None)
        yield proxy
