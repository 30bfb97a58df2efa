"""The report, in a real browser."""
import browser
import pytest
from simulator import as_csv, results, skewed_rows

HOSTILE = '</script><img src=x onerror="document.title=1"><!--'


@pytest.fixture
def show(driver, tmp_path):
    """Opens the report of a run, and returns the run's results."""
    def open_report(*arguments, width=1280):
        found = results(*arguments, "--report", tmp_path / "report.html")
        browser.resize(driver, width)
        driver.get((tmp_path / "report.html").as_uri())
        return found
    yield open_report
    assert browser.errors(driver) == []
    assert not browser.scrolls_sideways(driver)


def find(driver, selector):
    return driver.find_elements("css selector", selector)


def texts(driver, selector):
    return [element.text for element in find(driver, selector)]


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_shows_the_study(driver, show, width):
    found = sorted(show("--set", "workload.steps=50", "--policy", "rl,rule1,lru", width=width),
                   key=lambda result: result["total_cost"])
    assert texts(driver, "h1")[0].startswith(f"{found[0]['policy']} costs least")
    assert texts(driver, "#ranking tbody th") == [result["policy"] for result in found]
    assert texts(driver, "#ranking td:first-of-type") == [
        f"{result['relative_cost']:.3f}" for result in found]
    assert len(find(driver, "polyline")) == 6 * 3
    assert texts(driver, "#learned li")
    assert driver.execute_script("return performance.getEntriesByType('resource')") == []

    pixels = "return [...document.querySelectorAll('canvas')].map(c => c.toDataURL())"
    at_the_end = driver.execute_script(pixels)
    find(driver, "#moment")[0].send_keys("\ue011")  # the Home key
    assert texts(driver, "#moment-text") == ["at the start"]
    assert len(at_the_end) == 9 and not set(at_the_end) & set(driver.execute_script(pixels))

    find(driver, "#legend button")[0].click()
    assert len(find(driver, "polyline")) == 6 * 2


def test_a_sweep_can_be_explored(driver, show):
    found = show("--set", "workload.steps=10", "--policy", "lru", "--seeds", 2,
                 "--sweep", "tier.fast.capacity=1%,5%,20%", "--set", "tier.slow.price_request=1")
    assert len(find(driver, "#sweep-charts circle")) == 4 * 3
    assert "Money" in texts(driver, "#sweep-charts figcaption")
    find(driver, "#sweep-controls option")[2].click()
    assert "tier.fast.capacity = 20%" in texts(driver, "h1")[0]
    assert texts(driver, "#ranking td")[0].startswith(f"{found[2]['relative_cost']:.3f} ±")


def test_names_stay_text(driver, show, tmp_path):
    trace = tmp_path / "<b>&amp;.csv"
    names = {"d0/f0": HOSTILE, "d1/f1": "caf\udce9\u202e" + "x" * 300}
    trace.write_bytes(as_csv([(at, op, names.get(path, path), size)
                              for at, op, path, size in skewed_rows()]))
    show("--trace", trace, "--policy", "rl", width=360)
    assert texts(driver, "#busiest tbody th")[0] == HOSTILE
    assert texts(driver, "#busiest tbody th")[1].startswith("caf\\xe9\\xe2\\x80\\xae")
    assert trace.name in driver.title and not find(driver, "img, header b")


def test_one_empty_file_draws(driver, show, tmp_path):
    (tmp_path / "trace").write_bytes(as_csv([(0, "read", "a", 0)]))
    show("--trace", tmp_path / "trace")
    assert len(find(driver, "#ranking tbody tr")) == 14
    assert "NaN" not in driver.execute_script("return document.querySelector('main').innerHTML")
