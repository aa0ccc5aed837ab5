"""The HTML pages: one for a recording, and one for a study."""

import html
import re
from dataclasses import dataclass, field
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from eeggpu._version import __version__
from eeggpu.io.staging import write_text
from eeggpu.pipeline.cleaning import as_recording
from eeggpu.pipeline.findings import Findings
from eeggpu.recording.model import Recording
from eeggpu.report._panels import panels
from eeggpu.steps.base import is_built_in


@dataclass(frozen=True)
class Report:
    """A self-contained page on one cleaning. Jupyter shows it inline.

    Attributes
    ----------
    html : str
        The page.
    methods : str
        The paragraph for a paper's methods section.
    """

    html: str = field(repr=False)
    methods: str

    def save(self, path: str | PathLike[str]) -> None:
        """Write the page to a file."""
        write_text(Path(path), self.html)

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles out of the notebook.
        return (
            f'<iframe sandbox srcdoc="{html.escape(self.html)}" '
            'style="width:100%;height:700px;border:0"></iframe>'
        )


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("eeggpu.report")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )


def _methods(findings: Findings) -> str:
    sentences = [f"Data were cleaned with eeggpu {__version__}, in the following order."]
    for item in findings.steps:
        if not item.skipped:
            text = item.step.describe(item.details)
            sentences.append(
                text + " This was done on independent components." * bool(item.step.components)
            )
    if len({item.sfreq for item in findings.steps}) > 1:
        sentences = list(dict.fromkeys(sentences))
    return " ".join(sentences)


def _references(findings: Findings, methods: str) -> list[str]:
    """List what the steps cite; of the built-in ones, only what the paragraph names."""
    cited = {
        text: None
        for item in findings.steps
        for text in item.step.citations
        if not item.skipped
        and (not is_built_in(type(item.step)) or re.split(r" [A-Z]+\b", text)[0] in methods)
    }
    return sorted(cited, key=str.lower)


def make_report(
    before: Any, after: Any, findings: Findings, *, title: str = "Cleaning report"
) -> Report:
    """Describe one cleaning in pictures and words.

    Parameters
    ----------
    before, after : Recording, mne.io.Raw or mne.Epochs
        What `eeggpu.clean` was given, and what it returned.
    findings : Findings
        From the same call.
    title : str

    Returns
    -------
    Report
    """
    before, after, methods = as_recording(before), as_recording(after), _methods(findings)
    if before.channels != after.channels:
        raise ValueError(
            "before and after differ in their channels or length; pass one call's input and output"
        )
    page = (
        _templates()
        .get_template("recording.html")
        .render(
            title=title,
            version=__version__,
            size=repr(before).removeprefix("<Recording: ").removesuffix(">"),
            findings=findings,
            panels=list(panels(before, after, findings)),
            methods=methods,
            references=_references(findings, methods),
        )
    )
    return Report(page, methods)


def recording_page(before: Recording, after: Recording, findings: Findings, title: str) -> str:
    """Return the HTML of `make_report`."""
    return make_report(before, after, findings, title=title).html


def study_page(rows: list[dict[str, Any]], ending: str) -> str:
    """Return a sortable table of the study's rows, with links to their reports."""
    links = ["./" + quote(row["file"] + ending, errors="surrogateescape") for row in rows]
    return (
        _templates()
        .get_template("study.html")
        .render(title="Study", version=__version__, rows=rows, links=links)
    )
