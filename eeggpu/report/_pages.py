"""The HTML pages: one for a recording, and one for a study."""

import html
import json
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

from eeggpu._errors import RecipeError, listed
from eeggpu._version import __version__
from eeggpu.backend.devices import Device
from eeggpu.io.objects import unwrap
from eeggpu.io.staging import write_text
from eeggpu.pipeline.cleaning import clean_recording
from eeggpu.pipeline.findings import Findings, StepFindings
from eeggpu.pipeline.recipe import Recipe
from eeggpu.recording.model import Recording
from eeggpu.recording.rank import eeg_rank
from eeggpu.report import _verdict
from eeggpu.report._content import bad_channel_reasons, content
from eeggpu.report._digest import Digest
from eeggpu.steps.base import Step, is_built_in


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
            f'<iframe sandbox="allow-scripts" srcdoc="{html.escape(self.html)}" '
            'style="width:100%;height:700px;border:0"></iframe>'
        )


@cache
def _templates() -> Any:
    import jinja2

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
    before, after = unwrap(before)[0], unwrap(after)[0]
    alike = (
        before.ch_names == after.ch_names[: len(before.channels)]
        and before.n_epochs == after.n_epochs
    )
    if not alike or abs(before.duration - after.duration) > 1 / after.channels[0].sfreq:
        raise ValueError(
            "before and after differ in their channels or length; pass one call's input and output"
        )
    before, by_rate = _widened(before, after), defaultdict(list)
    for index, channel in enumerate(before.channels):
        if channel.name in findings.cleaned and channel.type != "stim":
            by_rate[channel.sfreq].append(index)
    recipe = Recipe(channels=max(by_rate.values(), key=len))
    old, new = (
        clean_recording(r, recipe, Device(), None, observer=_Look())[2] for r in (before, after)
    )
    assert old and new
    digest = replace(old, details={"before": old.details["after"], "after": new.details["after"]})
    return report_of(before, after, findings, digest, title)


@dataclass(frozen=True)
class _Look(Digest):
    """A digest of a recording as it is."""

    name = ""
    preview = Step.preview


def report_of(
    before: Recording, after: Recording, findings: Findings, digest: StepFindings, title: str
) -> Report:
    """Return the report, given what `Digest` found."""
    methods, figures = _methods(findings), _verdict.figures(after, findings)
    drawn = content(_widened(before, after), after, findings, digest)
    # Inside a script element, only an escaped `<` cannot end it.
    data = json.dumps(drawn, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    page = (
        _templates()
        .get_template("recording.html")
        .render(
            title=title,
            version=__version__,
            size=repr(after).removeprefix("<Recording: ").removesuffix(">"),
            findings=findings,
            figures=figures,
            grades=_verdict.GRADES,
            verdict=_verdict.verdict(figures, findings),
            after=after,
            rank=eeg_rank(after),
            bad=bad_channel_reasons(after, findings),
            drawn=drawn,
            data=data,
            listed=lambda names: listed((name[:40] for name in names), 300),
            methods=methods,
            references=_references(findings, methods),
            recipe=_recipe_text(findings),
        )
    )
    return Report(page, methods)


def _widened(before: Recording, after: Recording) -> Recording:
    """Add, as the zeros that they were, the channels that a step added to the EEG."""
    like = next((c for c in before.channels if c.type == "eeg"), before.channels[0])
    for channel in after.channels[len(before.channels) :]:
        before = before.with_zero_channel(replace(like, name=channel.name))
    return before


def _recipe_text(findings: Findings) -> str:
    try:
        return findings.recipe.to_toml()
    except RecipeError as error:  # a step of the user's, with options that no file can hold
        return str(error)


def study_page(rows: list[dict[str, Any]], ending: str) -> str:
    """Return a sortable table of the study's rows, with links to their reports."""
    links = ["./" + quote(row["file"] + ending, errors="surrogateescape") for row in rows]
    return (
        _templates()
        .get_template("study.html")
        .render(title="Study", version=__version__, rows=rows, links=links)
    )
