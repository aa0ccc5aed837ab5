"""The study's page: the grand averages, and which recordings need a look."""

from collections import Counter
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from eeggpu._version import __version__
from eeggpu.report._curves import Person
from eeggpu.report._grand import HEIGHT, MOST_CONDITIONS, WIDTH, colour_of, panels_of
from eeggpu.report._pages import templates

WORST_FIRST = ("failed", "other recipe", "poor", "check", "not judged", "good", "skipped")
MOST_ROWS = 1000  # a browser sorts so many at once; the table beside the page has all


def study_page(rows: list[dict[str, Any]], ending: str, people: Sequence[Person]) -> str:
    """Return the pictures, and the sortable table with links to the reports."""
    panels, conditions = panels_of(people)
    states = [
        r["status"] if r["status"] in WORST_FIRST else r["verdict"] or "not judged" for r in rows
    ]
    ranks = [WORST_FIRST.index(state) if state in WORST_FIRST else 0 for state in states]
    order = sorted(range(len(rows)), key=lambda k: (ranks[k], not rows[k]["outlier"]))
    shown = []
    for k in order[:MOST_ROWS]:
        link = "./" + quote(rows[k]["file"] + ending, errors="surrogateescape")
        shown.append(rows[k] | {"state": states[k], "rank": ranks[k], "link": link})
    template = templates().get_template("study.html")
    return str(
        template.render(
            title="Study",
            version=__version__,
            rows=shown,
            tally=Counter(states[k] for k in order),
            panels=panels,
            conditions=(min(conditions, MOST_CONDITIONS), conditions),
            size=(WIDTH, HEIGHT),
            colour_of=colour_of,
        )
    )
