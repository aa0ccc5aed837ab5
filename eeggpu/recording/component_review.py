"""A reviewer's decisions on components, and how a component is known again."""

import hashlib
from dataclasses import replace

import numpy as np

from eeggpu.algorithms.components.ica import Ica
from eeggpu.recording.model import Recording
from eeggpu.recording.review import decided

SIGNS = 64  # that stand for a map
MOST_OTHER_SIGNS = 4  # a map that has turned by about 10 degrees is still the same


def fingerprints(recording: Recording) -> list[str]:
    """Return a text for each component, by which a review knows it again.

    Its first part changes with what the fit was given. The second follows the component's map, and
    hardly changes with another device's rounding.
    """
    ica = recording.ica
    assert ica is not None
    repaired = [index for index, c in enumerate(recording.channels) if c.bad or c.interpolated]
    given = ica.channels, len(ica.unmixing), ica.n_samples, repaired
    head = hashlib.sha256(repr(given).encode()).hexdigest()[:8]
    phases = np.outer(np.arange(1, SIGNS + 1), np.arange(1, len(ica.channels) + 1) ** 2)
    signs = np.cos(phases) @ (ica.mixing - ica.mixing.mean(axis=0)) > 0
    return [f"ica-{head}-{np.packbits(own).tobytes().hex()}" for own in signs.T]


def _same_component(stated: str, own: str) -> bool:
    head, _, signs = stated.lower().rpartition("-")
    own_head, _, own_signs = own.rpartition("-")
    try:
        other = (int(signs, 16) ^ int(own_signs, 16)).bit_count()
    except ValueError:
        return False
    return head == own_head and min(other, SIGNS - other) <= MOST_OTHER_SIGNS


def as_reviewed(recording: Recording, ica: Ica) -> Ica:
    """Return the decomposition with a reviewer's decisions in its `exclude`."""
    exclude = set(ica.exclude)
    for action, change in (("remove_component", exclude.add), ("keep_component", exclude.discard)):
        for decision in decided(recording, action):
            number = int(decision.value)
            known = fingerprints(recording.replace(ica=ica))
            changed = number >= len(known) or not _same_component(decision.ica, known[number])
            if decision.ica and changed:
                raise ValueError(
                    f"the decomposition has changed since the review's {decision}; delete its "
                    "rows on components, clean it, and review its components again"
                )
            if number >= len(known):
                raise ValueError(f"the review has {decision}, but the last is {len(known) - 1}")
            change(number)
    return replace(ica, exclude=tuple(sorted(exclude)))
