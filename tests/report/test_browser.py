"""The pages in headless Chromium."""

import html

import numpy as np
import pytest

import eeggpu
from eeggpu.report import make_report
from tests.files import make_file, make_set
from tests.head import FAULTS, simulate_head
from tests.report.pointing import point_at
from tests.signals import eeg

HOSTILE = "<img src=x onerror=document.title='run'>"
ENDS_SCRIPT = "</script><script>document.title='run'</script>"


@pytest.fixture(scope="module")
def report():
    recording = simulate_head(40, 250).recording
    return make_report(recording, *eeggpu.clean(recording, "full"))


def test_hover_zoom_and_click(page, report):
    page.set_content(report.html)
    for chart, unit in (("#spectra", "dB"), ("#traces", "µV")):
        point_at(page, chart, 0.3, 0.5)
        assert unit in page.locator("#tip").inner_text()
        whole = page.locator(chart).get_attribute("data-span")
        page.mouse.down()
        point_at(page, chart, 0.6, 0.5)
        page.mouse.up()
        assert page.locator(chart).get_attribute("data-span") != whole
        page.locator(chart).dblclick()
        assert page.locator(chart).get_attribute("data-span") == whole
    segments = set()
    for across in (0.15, 0.95):
        point_at(page, "#marks", across, 0.5)
        name = page.locator("#tip").inner_text().partition(",")[0]
        page.mouse.down(), page.mouse.up()
        assert page.locator("#channel option:checked").inner_text() == name
        segments.add(page.locator("#excerpt").input_value())
    assert len(segments) == 2
    red = page.locator("#heads figure").first.locator('circle[fill="#d62728"]')
    assert red.count() == len(FAULTS)
    red.first.click()
    assert page.locator("#channel option:checked").inner_text() == "FC2"
    assert "flat" in page.locator("#tip").inner_text()


def test_without_script_the_tables_and_methods_remain(browser, report, tmp_path):
    page = browser.new_context(java_script_enabled=False).new_page()
    (tmp_path / "a.html").write_text(report.html, "utf-8")
    page.goto((tmp_path / "a.html").as_uri())
    assert page.locator("#bad-table td:first-child").all_inner_texts() == ["FC2", "CP6", "P3"]
    assert "spherical splines" in page.locator("#methods").inner_text()
    assert page.locator("#rank b").inner_text() == "28"
    assert not page.locator("#spectra").is_visible()


def test_the_report_draws_inline(page, report):
    page.set_content(report._repr_html_())
    assert page.frame_locator("iframe").locator("#channel option").count() == 33
    assert html.escape(report.html[:15]) in report._repr_html_()


def test_the_study_page_sorts_and_names_stay_text(page, tmp_path):
    name = f"{HOSTILE} é#1.set"
    make_set(
        tmp_path / "in" / name,
        np.repeat([[0.0], [0], [1], [1]], 4000, axis=1) * eeg(4, 4000),
        names=[HOSTILE, "$x", ENDS_SCRIPT, f"Status {HOSTILE}"],
    )
    for number, seconds in enumerate((20, 100, 30)):
        make_file(tmp_path / "in" / f"s{number}.edf", eeg(4, 200 * seconds))
    (tmp_path / "in" / "broken.edf").write_text(HOSTILE)
    eeggpu.clean_files(tmp_path / "in", tmp_path / "out")
    page.goto((tmp_path / "out" / "study.html").as_uri())
    assert page.locator("tr.failed td").first.inner_text() == "broken.edf"
    assert page.locator("tr:has(.outlier) a").all_inner_texts() == [name]
    for order in (["20", "20", "30", "100", ""], ["100", "30", "20", "20", ""]):
        page.get_by_role("button", name="Length").click()
        assert page.locator("td:nth-child(3)").all_inner_texts() == order
    page.get_by_role("link", name=name).click()
    page.wait_for_selector("#methods")
    assert (page.locator("h1").inner_text(), page.title()) == (name, f"{name} · eeggpu")
    assert f"Left as they were: Status {HOSTILE[:20]}" in page.locator("body").inner_text()
    assert page.locator("#channel option").last.inner_text().startswith(ENDS_SCRIPT[:20])
    assert not page.locator("img").count()
