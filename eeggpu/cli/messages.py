"""Text on the terminal."""

import sys

import click


def plain(text: str) -> str:
    """Show control characters in names as escapes, so that they cannot drive the terminal."""
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str) -> None:
    """Print to standard output."""
    print(plain(text), flush=True)


def complain(text: str) -> None:
    """Print an error as one line."""
    print(plain(f"error: {' '.join(text.splitlines())}"), file=sys.stderr, flush=True)


device_option = click.option(
    "--device",
    default="auto",
    metavar="NAME",
    help="auto (a working GPU, else the CPU), cpu, cuda or cuda:N.",
)
