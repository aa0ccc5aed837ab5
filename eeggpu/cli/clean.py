"""The commands that take a recipe: ``clean`` and ``recipe``."""

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from inspect import signature
from pathlib import Path
from textwrap import indent
from typing import TYPE_CHECKING, Any

import click

from eeggpu.cli.messages import COMPILING, complain, device_option, progress_bar, say

if TYPE_CHECKING:
    from eeggpu.study.jobs import Outcome

MOST_CAUSES = 10
WORDS_OF_A_CAUSE = 12
STEP_OPTIONS = (
    click.option(
        "--recipe",
        "source",
        metavar="FILE",
        help="auto, clinical, training, default, full, erp, masked; a TOML or provenance file.",
    ),
    click.option("--detrend-order", type=int, metavar="N", help="Degree of the robust trend."),
    click.option(
        "--line-freq", metavar="HZ", help="50 (with harmonics), 50,150 (just these), auto or all."
    ),
    click.option(
        "--track-mains",
        is_flag=True,
        help="Remove the line by mains tracking instead of CleanLine.",
    ),
    click.option("--highpass", type=float, metavar="HZ", help="Cut-off of the high-pass filter."),
    click.option("--lowpass", type=float, metavar="HZ", help="Cut-off of a low-pass filter."),
    click.option("--skip", multiple=True, metavar="STEP", help="Leave a step out of the recipe."),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="STEP.KEY=VALUE",
        help="Change any option of a step.",
    ),
    click.option(
        "--step",
        "step_texts",
        multiple=True,
        metavar="STEP[:KEY=VALUE,...]",
        help="Run these steps instead of the default ones, or after those of --recipe.",
    ),
    click.option("--channels", metavar="A,B,...", help="Names or types of the channels to clean."),
    click.option("--montage", metavar="NAME|FILE", help="Electrode positions."),
    click.option(
        "--dtype",
        type=click.Choice(["auto", "float32", "float64"]),
        help="Precision of the arithmetic.",
    ),
)


class _WithSteps(click.Command):
    """A command whose help ends with the steps that are installed."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from eeggpu.steps.registry import step_names

        formatter.write_paragraph()
        formatter.write_text(f"Steps: {', '.join(step_names())}.")


def step_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that make a recipe."""
    for option in reversed(STEP_OPTIONS):
        function = option(function)
    return function


@click.command(cls=_WithSteps)
@step_options
def recipe(**options: Any) -> None:
    """Print the recipe that the options make, as TOML to save and edit."""
    from eeggpu.pipeline.editing import build_recipe

    sys.stdout.buffer.write(build_recipe(**options).to_toml().encode())


@click.command(cls=_WithSteps)
@click.argument("inputs", nargs=-1, required=True, type=Path, metavar="INPUT...")
@click.option(
    "-o", "--output", required=True, type=Path, metavar="DIR", help="Folder for the results."
)
@step_options
@device_option
@click.option(
    "--memory", metavar="SIZE", help="Most memory, such as 4GB; with --workers, for each."
)
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["same", "set", "edf", "bdf", "vhdr", "fif"]),
    default="same",
    help="Format of the results.",
)
@click.option("--report/--no-report", default=True, help="Write the HTML pages, as by default.")
@click.option("--bids", is_flag=True, help="Write a BIDS derivative.")
@click.option(
    "--review",
    multiple=True,
    type=Path,
    metavar="PATH",
    help="A reviewer's table, or a folder of them, besides any review.csv in DIR.",
)
@click.option("--concatenate-runs", is_flag=True, help="Clean a session's BIDS runs as one.")
@click.option("--overwrite", is_flag=True, help="Replace existing results.")
@click.option(
    "--resume", is_flag=True, help="Skip results whose input, recipe, review and release hold."
)
@click.option(
    "--workers",
    type=click.IntRange(1),
    metavar="N",
    help="Clean in N processes. By default the machine decides.",
)
@click.option("--scheduler", "client", metavar="ADDRESS", help="Use a running Dask cluster.")
@click.option("-q", "--quiet", is_flag=True, help="Print errors only.")
def clean(inputs: tuple[Path, ...], output: Path, quiet: bool, **options: Any) -> int:
    """Clean recordings, or folders of them, into DIR.

    We recommend --recipe auto for evoked responses and resting state: it repairs bad channels,
    re-references, removes eye artifacts by ICA, and marks what would harm an average. For sleep,
    epilepsy and newborns, use --recipe clinical; for models, --recipe training.

    Without --recipe, which is safe for anyone's EEG: linear detrending, mains tracking, a 0.1 Hz
    high-pass, and marking of what cannot be brain. Epochs get only CleanLine and marking.
    """
    from eeggpu._errors import FileError, collect_warnings, counted
    from eeggpu.pipeline.editing import build_recipe
    from eeggpu.study.run import clean_files
    from eeggpu.study.table import table_in

    editing = signature(build_recipe).parameters
    running = {name: options.pop(name) for name in set(options) - set(editing)}
    chosen = build_recipe(**options)
    if not quiet and not running["client"]:
        _say_if_compiling(running["device"])
    with progress_bar(hidden=quiet) as show, collect_warnings() as warnings:
        finished = 0
        seconds = 0.0

        def progress(share: float, outcome: "Outcome | None") -> None:
            nonlocal finished, seconds
            finished += outcome is not None
            seconds += outcome.seconds_recorded if outcome else 0
            show(share, f"{counted(finished, 'file')}, {seconds / 3600:.1f} h of EEG done")
            if outcome and outcome.status == "failed":
                complain(outcome.message)
            elif outcome and not quiet:
                say(f"{outcome.source} -> {outcome.target}\n{indent(outcome.message, '  ')}")

        try:
            outcomes = clean_files(inputs, output, chosen, progress=progress, **running)
        except FileError as error:
            if not finished:
                raise
            complain(str(error))  # the study's own files; exit code 2 would say that nothing ran
            return 1
        finally:
            for text in warnings:
                complain(text, "warning")
    counts = Counter(outcome.status for outcome in outcomes)
    if len(outcomes) > 1 and not quiet:
        tally = ", ".join(f"{count} {status}" for status, count in counts.items())
        say(f"{tally}; see {table_in(output)}")
        for count, example in _causes(outcomes) if counts["failed"] > 1 else ():
            say(f"  {count} failed as {example}")
    if options["source"] is None and not options["step_texts"] and counts["cleaned"] and not quiet:
        say("--recipe auto also repairs bad channels and removes blinks, for more precise averages")
    return int("failed" in counts)


def _causes(outcomes: list["Outcome"]) -> list[tuple[int, str]]:
    """Count the failures that differ only in names and numbers, and give one of each kind."""
    kinds = defaultdict(list)
    for outcome in (own for own in outcomes if own.status == "failed"):
        cause = outcome.message.removeprefix(f"{outcome.source}: ")
        kind = re.sub(r"\S*[\d./]\S*|'[^']*'", "", cause).split()[:WORDS_OF_A_CAUSE]
        kinds[tuple(kind)].append(f"{outcome.source.name} did: {cause}")
    return sorted(((len(own), own[0]) for own in kinds.values()), reverse=True)[:MOST_CAUSES]


def _say_if_compiling(device: str) -> None:
    from eeggpu.backend.devices import check_device_name, listed_gpus
    from eeggpu.pipeline.warming import is_cold

    check_device_name(device)
    if device != "cpu" and is_cold() and listed_gpus(device):
        complain(COMPILING, "note")
