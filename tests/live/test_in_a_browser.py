import os
import signal
from pathlib import Path

import pytest
from playwright.sync_api import expect

import beamhaul
from beamhaul.results.run_folder import RunFolder
from tests.support.browser import MARKUP, chromium
from tests.support.commands import station_pids, wait_for
from tests.support.live import LIGHT, start_live

pytestmark = pytest.mark.system
expect.set_options(timeout=60_000)

MIDDLE_ON_SCREEN = """link => {
    const path = link.querySelector('.wire'), at = path.getPointAtLength(path.getTotalLength() / 2);
    const {x, y} = new DOMPoint(at.x, at.y).matrixTransform(path.getScreenCTM());
    return [x, y];
}"""


@pytest.fixture
def open_page():
    with chromium() as browser:
        page, problems = browser.new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: problems.append(message.text))
        page.on(
            "request",
            lambda request: "//127.0.0.1:" in request.url or problems.append(request.url),
        )
        yield lambda api: page.goto(api.address) and page
        assert page.evaluate("window.hacked") is None
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert not problems


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def wait_for_gain(page, is_reached):
    """ICBF's over selfish, in per cent, as the table shows it."""

    def has_reached():
        cells = page.evaluate("[...document.querySelectorAll('td')].map(td => td.textContent)")
        return cells and cells[2].endswith("%") and is_reached(float(cells[2][:-1]))

    wait_for(has_reached, "the rate on the page")


def test_a_click_cuts_a_link_the_rate_falls_and_recovers_and_a_reload_loses_nothing(
    shell, open_page
):
    process, api = start_live(shell, "--algorithms=icbf", "--set=clock.slowdown=5")
    page = open_page(api)
    wait_for_gain(page, lambda gain: gain > -20)
    page.mouse.click(*button(page, "Cut link 0–1").evaluate(MIDDLE_ON_SCREEN))
    wait_for_gain(page, lambda gain: gain < -50)

    page.reload()
    expect(page.locator("#rate-plot text.mark")).to_have_text("cut 0–1")
    expect(page.locator("#map .link.cut")).to_have_count(1)
    assert len(page.locator("#rate-plot .series").first.get_attribute("points").split()) > 5
    button(page, "Heal: cut 0–1").click()
    wait_for_gain(page, lambda gain: gain > -20)

    button(page, "Stop and write the report").click()
    expect(page.locator("#notice")).to_contain_text("live/report.html")
    shell.finish(process)
    assert Path("live/report.html").exists()
    assert [fault.between for fault in beamhaul.load("live")["icbf"].faults] == [[0, 1]]


def test_it_works_by_keyboard_in_a_narrow_window_and_names_stay_text(shell, open_page):
    router = MARKUP.replace("&", "&amp;").replace('"', "&quot;")
    nodes = "".join(f'node [ id {n} label "{name}" ]\n' for n, name in enumerate([0, 1, 2, router]))
    edges = "".join(f"edge [ source {n} target 3 ]\n" for n in range(3))
    Path("hub.gml").write_text(f"graph [\n{nodes}{edges}]")
    settings = LIGHT | {"name": MARKUP, "backhaul.topology": "hub.gml"}
    process, api = start_live(shell, "--runtime=sim", "--algorithms=icbf", settings=settings)
    page = open_page(api)
    page.set_viewport_size({"width": 340, "height": 700})
    expect(page.locator("h1")).to_have_text(MARKUP)

    button(page, f"Cut link 0–{MARKUP}").press("Enter")
    expect(page.locator("#changes li")).to_contain_text(MARKUP)
    button(page, "Crash station 1").press("Space")
    wait_for(lambda: api.reading("icbf")["down"] == [1], "the crash")
    page.keyboard.press("Enter")
    wait_for(lambda: api.reading("icbf")["down"] == [], "the restart")
    page.get_by_label("pauses or resumes it").press("Space")
    button(page, "Pause station 2").press("Enter")
    expect(button(page, "Resume station 2")).to_be_visible()

    for delay_ms in (20, 30):
        page.get_by_label("Delay").press("ArrowRight")
        expect(page.locator("#changes")).to_contain_text(f"{delay_ms} ms on all links")
    expect(page.locator("#changes")).not_to_contain_text("20 ms")
    page.select_option("#scope", index=2)
    page.get_by_label("Loss").press("End")
    expect(page.locator("#changes")).to_contain_text("100% loss on 1–")

    button(page, "Stop and write the report").press("Enter")
    shell.finish(process)
    scenario = RunFolder(Path("live/icbf")).scenario()
    assert [fault.kind for fault in scenario.fault] == ["cut", "crash", "pause"]
    assert [(link.delay_ms, link.loss) for link in scenario.link] == [
        (20, None),
        (30, None),
        (None, 1),
    ]


def test_a_station_that_really_dies_is_named_with_its_algorithm(shell, open_page):
    _, api = start_live(shell, "--algorithms=icbf,lean-bf", "--no-floor", "--set=clock.slowdown=5")
    page = open_page(api)
    expect(page.get_by_text("Nothing is broken")).to_be_visible()
    os.kill(station_pids("live/lean-bf", 1)[0], signal.SIGKILL)
    expect(page.locator("#notice")).to_have_text("Really broken: for lean-bf, station 1 is down")
    expect(page.get_by_text("Nothing is broken")).to_be_hidden()
