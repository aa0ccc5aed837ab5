"""Making named electrodes and pairs out of the leads that a recording has."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from eeggpu.recording.electrodes import (
    are_sockets,
    electrodes_in,
    names_a_site,
    sites_of,
    standard_positions,
)

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
CHAINS = "Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz"
LISTS = {
    "10-20": TEN_TWENTY.split(),
    "double-banana": [f"{a}-{b}" for chain in CHAINS for a, b in pairwise(chain.split())],
}
# The sites of the 10-20 system on a HydroCel net of 128 (Luu and Ferree, 2005).
HYDROCEL = 22, 9, 33, 24, 11, 124, 122, 45, 36, 129, 104, 108, 58, 52, 62, 92, 96, 70, 83
NET_SITES = {f"e{n}": site.lower() for n, site in zip(HYDROCEL, LISTS["10-20"], strict=True)}
NET_SITES |= {"vref": "cz", "vertex reference": "cz"}
FEWEST_OF_A_NET = 100  # labs drop those on the face and the neck


def is_net(labels: Sequence[str]) -> bool:
    """Tell whether labels number the electrodes of a net of 128."""
    numbers = {int(m[1]) for site in sites_of(labels) if (m := re.fullmatch(r"e(\d{1,4})", site))}
    return len(numbers) >= FEWEST_OF_A_NET and 124 <= max(numbers) <= 129


class Leads:
    """Each row as the difference of two electrodes, of which one may be an unnamed reference."""

    def __init__(self, labels: Sequence[str], is_eeg: Sequence[bool]) -> None:
        self._labels = list(labels)
        sites = sites_of(labels)
        self.sites = [
            f"socket {site}" if is_socket else site
            for site, is_socket in zip(sites, are_sockets(labels), strict=True)
        ]
        if is_net(labels):
            self.sites = [NET_SITES.get(site, site) for site in self.sites]
        against = [electrodes_in(label)[1] for label in labels]
        counts = Counter(own for own, is_one in zip(against, is_eeg, strict=True) if is_one)
        self.reference = counts.most_common(1)[0][0] if counts else ""
        self._edges: dict[str, list[tuple[str, int, int]]] = defaultdict(list)
        for row, (site, other) in enumerate(zip(self.sites, against, strict=True)):
            self._edges[site].append((other or self.reference, row, 1))
            self._edges[other or self.reference].append((site, row, -1))

    def ends_of(self, name: str) -> tuple[str, str | None]:
        """Return the electrode that a wanted name means, and the other of a pair."""
        site, other = electrodes_in(name)
        if name in self._labels and not names_a_site(other):
            own = self.sites[self._labels.index(name)]
            is_namesake = own.startswith("socket") and site in standard_positions()
            site = site if is_namesake else own
        return site, other if names_a_site(other) else None

    def weights(self, start: str, end: str, usable: np.ndarray) -> np.ndarray | None:
        """Return the shortest signed sum of the usable rows from one electrode to another."""
        found = {start: np.zeros(len(usable))}
        waiting = deque([start])
        while waiting and end not in found:
            here = waiting.popleft()
            for there, row, sign in self._edges.get(here, ()):
                if usable[row] and there not in found:
                    found[there] = found[here].copy()
                    found[there][row] = sign
                    waiting.append(there)
        return found.get(end)
