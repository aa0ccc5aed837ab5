"""The HTML pages: one for a recording, and one for a study."""

import html
import json
import re
from dataclasses import asdict, dataclass, field
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import RecipeError, listed
from eeggpu._version import __version__
from eeggpu.io.files import source_files
from eeggpu.io.objects import unwrap
from eeggpu.io.staging import write_text
from eeggpu.pipeline import verdict
from eeggpu.pipeline.cleaning import look_at
from eeggpu.pipeline.findings import Findings, methods_of
from eeggpu.pipeline.runner import rate_groups
from eeggpu.recording.averages import Average, averages_of
from eeggpu.recording.channels import scales_to
from eeggpu.recording.measures import cells_of, contrasts_of, with_contrasts
from eeggpu.recording.mixing import as_mixed_into
from eeggpu.recording.model import Recording
from eeggpu.recording.scalp import eeg_rank
from eeggpu.report._averages import drawn_averages
from eeggpu.report._components import components
from eeggpu.report._content import content
from eeggpu.report._sketch import Sketch, sketch
from eeggpu.report._subtracted import subtracted
from eeggpu.steps.base import is_built_in

VERDICTS = {
    "good": "No sign of trouble",
    "check": "Worth a look",
    "poor": "Probably not usable as it is",
    verdict.NOT_JUDGED: "Not judged: no step marked bad segments",
}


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
            f'<iframe sandbox="allow-scripts allow-downloads" srcdoc="{html.escape(self.html)}" '
            'style="width:100%;height:700px;border:0"></iframe>'
        )


@cache
def templates() -> Any:
    """Return the templates of the pages."""
    import jinja2

    loader = jinja2.PackageLoader("eeggpu.report")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )


def _methods(findings: Findings) -> str:
    opening = f"Data were cleaned with eeggpu {__version__}, in the following order."
    return " ".join([opening, *methods_of(findings)])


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
    before = unwrap(before)[0]
    given = unwrap(after)[0]
    result = findings.result
    uncut = result.uncut or result
    count = len(result.channels) if result.weights is None else result.weights.shape[1]
    as_long = abs(before.duration - uncut.duration) <= 1 / uncut.channels[0].sfreq
    alike = before.n_epochs == uncut.n_epochs and len(before.channels) == count
    if not (
        as_long
        and alike
        and given.ch_names == result.ch_names
        and given.n_epochs == result.n_epochs
    ):
        raise ValueError(
            "before and after differ in their channels or length; pass one call's input and output"
        )
    units = scales_to(given.channels, 1.0) / scales_to(result.channels, 1.0)
    after = result.with_samples_of(given, np.diag(units.ravel()))
    name = next((path.name for path in source_files(before)), title)
    return report_of(before, after, findings, None, title, name, averages_of(after))


def _sketches(before: Recording, after: Recording, findings: Findings) -> tuple[Sketch, Sketch]:
    cleaned = [
        k for k, c in enumerate(before.channels) if c.name in findings.cleaned and c.type != "stim"
    ]
    channels = max(rate_groups(before, cleaned), key=len)
    return look_at(before, channels, sketch), look_at(after, channels, sketch)


def report_of(
    before: Recording,
    after: Recording,
    findings: Findings,
    sketches: tuple[Sketch, Sketch] | None,
    title: str,
    name: str,
    averages: list[Average],
) -> Report:
    """Return the report, from any sketches that the run made. `name` is for the review."""
    methods = _methods(findings)
    before = as_mixed_into(before, after)
    if sketches is None or after.weights is not None:
        sketches = _sketches(before, after, findings)
    drawn = content(before, after, findings, sketches)
    drawn["components"] = components(after, findings)
    drawn["subtracted"] = subtracted(findings)
    drawn["averages"] = drawn_averages(after, averages)
    drawn["review"] = {"recording": name, "rows": list(map(asdict, findings.recipe.review))}
    judged = verdict.verdict(findings)
    # Inside a script element, only an escaped `<` cannot end it.
    data = json.dumps(drawn, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    page = (
        templates()
        .get_template("recording.html")
        .render(
            title=title,
            version=__version__,
            size=repr(after).removeprefix("<Recording: ").removesuffix(">"),
            findings=findings,
            figures=verdict.figures(findings),
            grades=verdict.GRADES,
            verdict=(judged if judged in verdict.GRADES else "plain", VERDICTS[judged]),
            after=after,
            averages=averages,
            cells={
                k: with_contrasts(own, contrasts_of(after)) for k, own in cells_of(after).items()
            },
            rank=eeg_rank(after),
            bad=findings.bad_channels,
            drawn=drawn,
            data=data,
            listed=lambda names: listed((name[:40] for name in names), 300),
            methods=methods,
            references=_references(findings, methods),
            recipe=_recipe_text(findings),
        )
    )
    return Report(page, methods)


def _recipe_text(findings: Findings) -> str:
    try:
        return findings.recipe.to_toml()
    except RecipeError as error:  # a step of the user's, with options that no file can hold
        return str(error)
