"""The command that lists events, as a recipe would name them."""

import json
from collections import Counter, defaultdict
from pathlib import Path

import click

from eeggpu._errors import FileError, collect_warnings, listed
from eeggpu.cli.messages import complain, say

NOT_FOR_QUERIES = ("onset", "duration", "sample")
MOST_CELLS = 50  # that are remembered of a column

WIDEST_COLUMN = 40  # characters; a longer name moves only its own row


@click.command()
@click.argument("inputs", nargs=-1, required=True, type=Path, metavar="INPUT...")
@click.option("--mask", type=click.IntRange(1), help="The bits of a trigger that make its code.")
@click.option("--stim-channel", multiple=True, metavar="NAME", help="The only trigger channel.")
def events(inputs: tuple[Path, ...], mask: int | None, stim_channel: tuple[str, ...]) -> int:
    """List the events of recordings, or folders of them, with their counts and columns."""
    from eeggpu.io.files import read
    from eeggpu.recording.design import naturally
    from eeggpu.recording.selection import Asked, Catalogue, short_name, with_events_settled
    from eeggpu.study.search import found_in

    counts: dict[tuple[str, ...], Counter[Path]] = defaultdict(Counter)
    columns: dict[str, set[str]] = defaultdict(set)
    failed = 0
    with collect_warnings() as warnings:
        paths = [path for given in inputs for path in found_in(given, given)[1]]
        for path in paths:
            try:
                catalogue = Catalogue.of(
                    with_events_settled(read(path), [Asked((), mask, stim_channel)])
                )
            except ValueError as error:
                complain(str(error) if isinstance(error, FileError) else f"{path}: {error}")
                failed += 1
                continue
            warnings += [f"{path}: {doubt}" for doubt in catalogue.doubts()[:1]]
            for (names, _), own in catalogue.groups.items():
                counts[own[0].kind, *dict.fromkeys(map(short_name, names))][path] += len(own)
                for event in own:
                    for column, cell in event.columns.items():
                        if column not in NOT_FOR_QUERIES and len(columns[column]) < MOST_CELLS:
                            columns[column].add(cell or "n/a")
    rows = [("name", "count", "recordings", "")]
    for key in sorted(counts, key=lambda key: (key[0] != "event", naturally(" ".join(key[1:])))):
        kind, name, *others = key[0], *(json.dumps(own, ensure_ascii=False) for own in key[1:])
        note = f"also {', '.join(others)}" if others else "" if kind == "event" else f"({kind})"
        rows.append((name, str(counts[key].total()), f"{len(counts[key])} of {len(paths)}", note))
    width = min(max(len(row[0]) for row in rows), WIDEST_COLUMN)
    for name, count, recordings, note in rows if counts else ():
        say(f"{name:<{width}}  {count:>7}  {recordings:>10}  {note}".rstrip())
    if not counts:
        say("no events")
    for column, cells in columns.items():
        shown = sorted(cells, key=naturally)
        say(f"column {column}: {listed(shown) if len(shown) < MOST_CELLS else f'{shown[0]}, ...'}")
    for text in warnings:
        complain(text, "warning")
    return int(bool(failed))
