import shutil
from pathlib import Path

import pytest

import beamhaul
from tests.support.browser import MARKUP, chromium

pytestmark = pytest.mark.system

ROUGH = {
    "name": MARKUP,
    "backhaul": {"delay_ms": 10},
    "link": [{"from": 2, "to": 0, "loss": 1, "end_ms": 5}],
    "fault": [{"kind": "pause", "station": 1, "at_turn": 5, "duration_ms": 200}],
}
INKED_PIXELS = """canvas => {
    const {data} = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((value, i) => i % 4 == 0 && value > 150 && data[i + 1] < 60).length;
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def open_report(browser):
    page, problems = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url),
    )

    def opened(folder):
        # Alone in another folder, since it must be one file.
        page.goto(Path(shutil.copy(Path(folder, "report.html"), "alone.html")).absolute().as_uri())
        return page

    yield opened
    assert page.evaluate("window.hacked") is None
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert not problems
    page.close()


def span_ms(page):
    return float(page.locator("#diagram").get_attribute("data-span-ms"))


def test_a_run_leads_with_its_answer_and_zooms_to_a_loss_and_its_retry(open_report):
    result = beamhaul.run(ROUGH, runtime="sim", out="run")
    page = open_report("run")
    assert page.inner_text("h1") == MARKUP
    assert f"converged to {result.sum_rate:.2f} bit/s/Hz" in page.inner_text("#answer")
    assert page.locator("#over-time .fault").count() == 1
    assert (page.locator("#map .station").count(), page.locator("#map .user").count()) == (4, 20)
    on_links = page.locator("#traffic .value").all_text_contents()
    assert sum(int(text.replace(",", "")) for text in on_links) == result.backhaul.ip_bytes

    page.click("#show-all")
    assert span_ms(page) > result.elapsed_s * 1e3
    page.click("#next-loss")
    story = page.inner_text("#story")
    assert "(lost): prices 2→0 of round 0" in story
    assert story.index("Retry: request 0→2") < story.index("Retry: prices 2→0")
    assert span_ms(page) < 100
    assert page.locator("#diagram").evaluate(INKED_PIXELS) > 50
    before = span_ms(page)
    page.click("#zoom-in")
    assert span_ms(page) == pytest.approx(before / 2)


def test_a_message_that_meets_a_cut_is_drawn_as_lost(open_report):
    cut = {"kind": "cut", "between": [0, 1], "at_ms": 2, "duration_ms": 30}
    result = beamhaul.run({"fault": [cut], "backhaul.delay_ms": 2}, runtime="sim", out="run")
    page = open_report("run")
    page.click("#next-loss")
    losses = result.backhaul.dropped_by_reason["cut"]
    assert page.inner_text("#story").startswith(f"Loss 1 of {losses} (cut)")


def test_a_comparison_shows_each_algorithms_messages(open_report, shell):
    beamhaul.compare(ROUGH, runtime="sim", out="out")
    Path("out/report.html").unlink()
    shell.run("report", "out")
    page = open_report("out")
    assert "of icbf's sum rate" in page.inner_text("#answer")
    assert page.locator("#over-time .series").count() == 7
    assert page.locator("#algorithm option").all_inner_texts() == ["s-bf", "icbf", "lean-bf"]
    page.select_option("#algorithm", label="icbf")
    page.click("#next-loss")
    assert "prices 2→0" in page.inner_text("#story")


def test_sixty_four_stations_stay_usable(open_report):
    network = {"stations": 64, "users_per_cell": 1}
    beamhaul.run(
        {"network": network, "backhaul": {"delay_ms": 1, "loss": 0.001}, "stop.max_turns": 128},
        runtime="sim",
        out="run",
    )
    assert Path("run/report.html").stat().st_size < 2_000_000
    page = open_report("run")
    assert page.locator("#diagram").bounding_box()["height"] < 720
    assert "Showing" in page.inner_text("#shown")
    page.click("#next-loss")
    assert "Retry" in page.inner_text("#story")


def test_a_sweep_shows_its_plots_and_intervals(open_report):
    beamhaul.sweep({"name": MARKUP}, vary={"options.label": [MARKUP, "b"]}, draws=5, out="out")
    page = open_report("out")
    assert page.inner_text("h1") == page.inner_text("td >> nth=0") == MARKUP
    assert "±" in page.inner_text("table >> nth=0")
    assert page.locator("img").evaluate_all(
        "all => all.map(image => image.naturalWidth > 500)"
    ) == [True, True, True]
