import os
import platform
import warnings
from importlib import metadata
from pathlib import Path

import click
import matplotlib

from eeggpu.backend.tiling import thread_count
from tests.benchmarks import corpus, figures, files, mains, outcome, speed, workflow

SECTIONS = {
    "workflow": workflow.against_the_usual_script,
    "workflow-growth": workflow.growth,
    "ica": workflow.against_picard,
    "epochs": workflow.against_mne_epochs,
    "outcome": outcome.comparison,
    "corpus": corpus.comparison,
    "speed": speed.against_peers,
    "first-call": speed.first_calls,
    "growth": speed.growth,
    "whole-job": files.whole_job,
    "prep": files.against_prep,
    "streaming": files.streaming,
    "mains": mains.comparison,
    "figures": figures.all_figures,
}
ON_RECORDINGS = "workflow", "workflow-growth", "ica", "corpus"
PEERS = "pyprep", "python-picard", "mne-icalabel", "autoreject", "braindecode"


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")),
        platform.processor(),
    )


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option(
    "--images", type=Path, help="Folder in which to save the charts, such as docs/images."
)
@click.option(
    "--recordings", type=Path, help="Folder of real recordings, in µV and with 10-5 names."
)
@click.option("--events", default="", help="The labels of their trials, with commas.")
def main(sections, images, recordings, events):
    """Print the tables of the manual. Streaming needs 12 GB of temporary disk."""
    matplotlib.use("Agg")
    warnings.simplefilter("ignore")
    versions = [
        f"{d.name} {d.version}"
        for name in ("numpy", "scipy", "mne", "meegkit", "statsmodels", "mnextend", *PEERS)
        for d in metadata.distributions(name=name)
    ]
    print(f"{processor()}, {os.cpu_count()} cores, {thread_count()} threads")
    print(f"Python {platform.python_version()}, {', '.join(versions)}")
    for name in sections or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        given = [recordings] if name in (*ON_RECORDINGS, "outcome") else []
        given += [events.split(",")] if name == "outcome" else []
        for stem, figure in (SECTIONS[name](*given) or {}).items():
            if images:
                figure.savefig(images / f"{stem}.png", dpi=90)


main()
