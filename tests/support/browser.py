"""Headless Chromium, for the tests that look at a page."""
import contextlib
import os
import shutil
import tempfile

from harness import unavailable

# Without these, Chromium calls its maker's servers as it starts.
FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@contextlib.contextmanager
def chromium(width=1280, height=900):
    """Yields a Selenium driver."""
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver_binary = shutil.which("chromedriver")
    try:
        from selenium import webdriver
        from selenium.webdriver.chrome.service import Service
    except ImportError:
        binary = None
    if not binary or not driver_binary:
        unavailable("the packages chromium, chromium-driver and python3-selenium")

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = webdriver.ChromeOptions()
        options.binary_location = binary
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        for flag in [*FLAGS, f"--user-data-dir={profile}"]:
            options.add_argument(flag)
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")  # it refuses to start as root otherwise
        driver = webdriver.Chrome(service=Service(driver_binary), options=options)
        try:
            resize(driver, width, height)
            yield driver
        finally:
            driver.quit()


def resize(driver, width, height=900):
    """Sets the viewport, which unlike a window may be as narrow as a phone."""
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
        "width": width, "height": height, "deviceScaleFactor": 1, "mobile": False})


def errors(driver):
    """Script errors, refused loads and failed requests since the last call."""
    return [entry["message"] for entry in driver.get_log("browser") if entry["level"] == "SEVERE"]


def scrolls_sideways(driver):
    return driver.execute_script(
        "const page = document.documentElement; return page.scrollWidth > page.clientWidth")


def screenshot(driver, path):
    """Saves the whole page, not only what is in view, as a PNG."""
    width, height, full = driver.execute_script(
        "return [innerWidth, innerHeight, document.documentElement.scrollHeight]")
    resize(driver, width, full)
    driver.save_screenshot(str(path))
    resize(driver, width, height)
