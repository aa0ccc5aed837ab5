import re
import shutil

import numpy as np
import pytest

import eeggpu
from eeggpu import Recording, steps
from eeggpu.report import make_report
from tests.files import make_file, make_raw, make_set
from tests.pipeline.test_clean import EVENTS, EVERY_STEP
from tests.signals import SFREQ, eeg

HOSTILE = "<img src=x onerror=document.title='run'>"


def headings(page):
    return re.findall(r"<h2>(.*?)</h2>", page)


def report_of(data, recipe=None):
    return make_report(data, *eeggpu.clean(data, recipe))


@pytest.mark.filterwarnings("ignore:CleanLine left a peak")
def test_sections_and_methods_with_the_real_parameters():
    report = report_of(
        Recording(eeg(4, 4000), SFREQ, events=EVENTS),
        [*EVERY_STEP, steps.Butterworth(150, optional=True)],
    )
    assert headings(report.html) == [
        "Warnings",
        "Steps",
        "Spectra",
        "Line removed per channel",
        "Line removed per channel",
        "Removed drift",
        "Bad segments",
        "Worst stretches",
        "Methods",
        "Recipe",
    ]
    for fact in (
        "order 3 in half-overlapping windows of 8 s",
        "from 0.5 to 80 Hz",
        "at 50 Hz",
        "each of 2 events",
    ):
        assert fact in report.methods
    assert "150" not in report.methods
    assert "NeuroImage" in report.html
    assert not re.search(r'(src|href)="(?!data:)', report.html)
    assert "<h2>" not in report._repr_html_()


@pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")
@pytest.mark.parametrize(
    "data",
    [
        make_raw(),
        Recording(eeg(5, 2, 400), SFREQ),
        Recording(np.zeros((1, 10)), SFREQ),
        Recording(np.full((2, 900), np.nan), SFREQ),
    ],
    ids=["raw", "epochs", "tiny", "missing"],
)
def test_any_recording_gets_a_report(data):
    assert "Removed drift" in headings(report_of(data).html)


def test_a_long_recordings_report_is_small_and_reads_little(monkeypatch):
    recording = Recording(eeg(3, 1_440_000).astype(np.float32), SFREQ)
    cleaned, findings = eeggpu.clean(recording, [steps.Butterworth(1), steps.FindBadSegments()])
    sizes, read = [], Recording.read
    monkeypatch.setattr(
        Recording, "read", lambda *args: sizes.append((values := read(*args)).size) or values
    )
    assert len(make_report(recording, cleaned, findings).html) < 500_000
    assert 0 < sum(sizes) < 0.1 * recording.data.size


@pytest.fixture
def page():
    api = pytest.importorskip("playwright.sync_api")
    installed = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    with api.sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=installed)
        except api.Error:
            pytest.skip("no Chromium to open the pages in")
        yield browser.new_context(offline=True).new_page()


def test_both_pages_in_a_browser(page, tmp_path):
    name = f"{HOSTILE} é#1.set"
    make_set(
        tmp_path / "in" / name,
        np.repeat([[0.0], [0], [1], [1]], 4000, axis=1) * eeg(4, 4000),
        names=[HOSTILE, "$x", "c", f"Status {HOSTILE}"],
    )
    for number, seconds in enumerate((20, 100, 30)):
        make_file(tmp_path / "in" / f"s{number}.edf", eeg(4, 200 * seconds))
    (tmp_path / "in" / "broken.edf").write_text(HOSTILE)
    eeggpu.clean_files(tmp_path / "in", tmp_path / "out")
    errors = []
    page.on("pageerror", errors.append)
    page.goto((tmp_path / "out" / "study.html").as_uri())
    assert page.locator("tr.failed td").first.inner_text() == "broken.edf"
    assert page.locator("tr:has(.outlier) a").all_inner_texts() == [name]
    for order in (["20", "20", "30", "100", ""], ["100", "30", "20", "20", ""]):
        page.get_by_role("button", name="Length").click()
        assert page.locator("td:nth-child(3)").all_inner_texts() == order
    page.get_by_role("link", name=name).click()
    page.wait_for_selector("#methods")
    assert (page.locator("h1").inner_text(), page.title()) == (name, f"{name} · eeggpu")
    assert f"Left as they were: Status {HOSTILE}" in page.locator("body").inner_text()
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [960] * 5
    assert not errors
