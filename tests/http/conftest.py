import pytest

import browser
from dashboard import Page


@pytest.fixture
def page(driver, tierd):
    """A browser for the dashboard, which checks the page as the test leaves it."""
    yield Page(driver)
    if not driver.current_url.startswith("http"):  # the test was skipped before it opened one
        return
    sideways, broken = browser.scrolls_sideways(driver), driver.execute_script(
        "return document.querySelector('main').innerHTML.match(/NaN|undefined|Infinity|>null</)")
    driver.execute_script("sessionStorage.clear(), localStorage.clear()")
    driver.get("about:blank")
    # Refusals and outages are part of these tests. A script's error, or the policy's, is not.
    assert [error for error in browser.errors(driver) if "Failed to load" not in error] == []
    assert not sideways and not broken
