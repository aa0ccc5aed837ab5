"""Text on the terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

COMPILING = "compiling kernels for the GPU, which takes about a minute, and only once"


def plain(text: str) -> str:
    """Show control characters in names as escapes, so that they cannot drive the terminal."""
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str) -> None:
    """Print to standard output."""
    print(plain(text), flush=True)


def complain(text: str, kind: str = "error") -> None:
    """Print an error or a warning as one line."""
    print(plain(f"{kind}: {' '.join(text.splitlines())}"), file=sys.stderr, flush=True)


@contextmanager
def progress_bar(hidden: bool) -> Iterator[Callable[[float, str], None]]:
    """Yield what shows the share of the work that is done, some words on it, and the time left."""
    if hidden or not sys.stderr.isatty():
        yield lambda share, text: None
        return
    from rich import console, progress

    columns = "{task.description}", progress.BarColumn(), progress.TimeRemainingColumn(), "left"
    terminal = console.Console(stderr=True)
    redirect = sys.stdout.isatty()
    with progress.Progress(
        *columns,
        console=terminal,
        transient=True,
        redirect_stdout=redirect,
        speed_estimate_period=3600,
    ) as bar:
        task = bar.add_task("Cleaning", total=1)
        yield lambda share, text: bar.update(task, completed=share, description=text)


device_option = click.option(
    "--device",
    default="auto",
    metavar="NAME",
    help="auto (a working GPU, else the CPU), cpu, cuda or cuda:N.",
)
