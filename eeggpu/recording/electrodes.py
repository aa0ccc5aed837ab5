"""Where electrodes are: making a file's positions sound, and finding them from 10-20 names."""

import re
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache

import numpy as np

HEAD_RADIUS = 0.095  # metres
FEWEST_TO_ALIGN = 6  # electrodes
WORST_FIT = 0.25  # of their spread
GOOD_FIT = 0.9  # correlation of turned positions with those of their names
MOST_TILT = 45  # degrees
EARS = ("m1", "m2")
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "a1": "m1", "a2": "m2"}
# The rows of the 10-5 system from the nasion to the inion, with their names over the temples.
ROWS = "n nfp fp afp af aff f ffc/fft fc/ft fcc/ftt c/t ccp/ttp cp/tp cpp/tpp p ppo po poo o oi i"


def in_metres(places: np.ndarray) -> np.ndarray:
    """Return a file's positions, (n, 3), which may be in any unit, with NaN for placeholders."""
    places = np.where(np.isfinite(places).all(axis=1, keepdims=True), places, 0.0)
    _, kind, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    known = places.any(axis=1) & (counts[kind.ravel()] <= 2)
    if not known.any():
        return np.full(places.shape, np.nan)
    radius = np.median(np.linalg.norm(places[known], axis=1))
    scale = 1e-3 if radius > 25 else 1e-2 if radius > 2.5 else HEAD_RADIUS if radius > 0.25 else 1
    return np.where(known[:, None], places * scale, np.nan)


def _on_sphere(from_top: float, from_nose: float) -> np.ndarray:
    """Return the unit vector at these angles in degrees; positive turns to the right."""
    tilt, turn = np.radians([from_top, from_nose])
    return np.array([np.sin(tilt) * np.sin(turn), np.sin(tilt) * np.cos(turn), np.cos(tilt)])


def _along_arc(middle: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
    """Go a share of the way from the midline to `end`, on the circle through both ends."""
    down = (end - middle) * [0, 1, 1]
    depth = np.linalg.norm(down)
    radius = (end[0] ** 2 + depth**2) / (2 * depth)
    angle = share * np.arctan2(end[0], radius - depth)
    return middle + radius * ((1 - np.cos(angle)) * down / depth + np.sin(angle) * np.eye(3)[0])


@cache
def standard_positions() -> dict[str, np.ndarray]:
    """Return the 10-5 system on a sphere (Oostenveld and Praamstra), by names in lower case.

    Fpz, T8 and Oz lie on the equator, and the ring of Nz, T10 and Iz a tenth of the arc below.
    """
    right = {"m2": _on_sphere(118, 112), "a2": _on_sphere(120, 98), "cb2": _on_sphere(112, 150)}
    for row, names in enumerate(ROWS.split()):
        prefixes = names.split("/")
        inner = prefixes[0]
        outer = prefixes[-1]
        middle = right[f"{inner}z"] = _on_sphere((10 - row) * 11.25, 0)
        if not 2 < row < 18:  # these rows lie on their ring
            for name, turn in (("2", 18), ("2h", 9)):
                right[inner + name] = _on_sphere(
                    abs(10 - row) * 11.25, turn if row < 10 else 180 - turn
                )
            continue
        for place in range(1, 11):
            name = f"{outer if place > 6 else inner}{place + place % 2}{'h' * (place % 2)}"
            ring = _on_sphere(90 + 11.25 * max(place - 8, 0), 9 * row)
            right[name] = ring if place >= 8 else _along_arc(middle, ring, place / 8)
    left = {
        re.sub(r"\d+", lambda number: str(int(number[0]) - 1), name): place * [-1, 1, 1]
        for name, place in right.items()
    }
    return {name: place * HEAD_RADIUS for name, place in (left | right).items()}


def electrodes_in(label: str) -> tuple[str, str]:
    """Return the electrode that a label names and the one it is against, in lower case."""
    first, second = _as_written(label)
    return OLD_NAMES.get(first, first), OLD_NAMES.get(second, second)


def names_a_site(name: str) -> bool:
    """Tell whether a name in lower case is an electrode's, such as ``t1``, ``sp2`` or ``loc``."""
    return bool(re.fullmatch(r"(?!ref|av|gnd)[a-z']+(\d+h?|z)|[lr]o[cg]|nose", name))


@lru_cache(maxsize=4096)
def _as_written(label: str) -> tuple[str, str]:
    plain = re.sub(r"^\s*(eeg|pol)[\s_:-]*(?=[a-z])", "", label.lower()).strip(" .")
    first, second = [*re.split(r"\s*[-:_/]\s*", plain), ""][:2]
    return first, second


def sites_of(labels: Sequence[str]) -> list[str]:
    """Return the labels' electrodes. An old name is not renamed if the new one is there too."""
    written = [_as_written(label)[0] for label in labels]
    return [
        name if OLD_NAMES.get(name) in written else OLD_NAMES.get(name, name) for name in written
    ]


def are_sockets(labels: Sequence[str]) -> list[bool]:
    """Mark the labels of numbered caps and shafts. C1 to C8 hold 10-20 names, but C7 is none."""
    names = [_as_written(label)[0] for label in labels]
    numbered = {name[:-1] for name in names if re.fullmatch(r"(c|cp|fc|a|o|fp|m|i)[78]", name)}
    return [name.rstrip("0123456789") in numbered for name in names]


def positions_by_name(labels: Sequence[str]) -> np.ndarray:
    """Return the positions of 10-20 names, (n, 3), if they are most of the cap; else NaN."""
    known = standard_positions()
    names = sites_of(labels)
    found = [
        name in known and not own for name, own in zip(names, are_sockets(labels), strict=True)
    ]
    if 2 * sum(found) <= len(names) or len({name.rstrip("0123456789") for name in names}) < 2:
        return np.full((len(names), 3), np.nan)
    return np.array(
        [known[name] if ok else [np.nan] * 3 for name, ok in zip(names, found, strict=True)]
    )


def is_bipolar(labels: Sequence[str]) -> bool:
    """Tell whether most labels name two electrodes, with no one reference for them all."""
    pairs = [electrodes_in(label) for label in labels]
    against = [second for _, second in pairs if names_a_site(second)]
    return 2 * len(against) > len(pairs) and len(set(against) - set(EARS)) > 1


def in_frame_of(own: np.ndarray, labels: Sequence[str], places: np.ndarray) -> np.ndarray | None:
    """Carry standard `places` into the frame of the positions `own`, by the 10-5 names in both.

    The result is None if too few names are known, or their positions do not fit the names.
    """
    standard = positions_by_name(labels)
    both = np.isfinite(own[:, 0]) & np.isfinite(standard[:, 0])
    if both.sum() < FEWEST_TO_ALIGN:
        return None
    design = np.c_[standard[both], np.ones(both.sum())]
    mapping, _, rank, _ = np.linalg.lstsq(design, own[both], rcond=1e-3)
    if rank < 4 or (design @ mapping - own[both]).std() > WORST_FIT * own[both].std(axis=0).mean():
        return None
    return np.asarray(np.c_[places, np.ones(len(places))] @ mapping)


def place_among(places: Mapping[str, np.ndarray], label: str, others: Sequence[str]) -> np.ndarray:
    """Return the position that a montage has for a channel, which is among `others`; else NaN."""
    if label in places:
        return places[label]
    plain = {electrodes_in(name)[0]: place for name, place in places.items()}
    plain |= {_as_written(name)[0]: place for name, place in places.items()}
    # EGI's reference is the vertex, which its files also number after the last electrode.
    count = sum(bool(re.fullmatch(r"e\d+", name)) for name in plain)
    numbered = count + 1 if f"e{count + 1}" not in plain and "cz" in plain else count
    vertex = {"cz", "vref", "vertex reference", f"e{numbered}"} if count >= 32 else set()
    written = _as_written(label)[0]
    taken = any(_as_written(other)[0] in vertex - {written} for other in others)
    names = [written, electrodes_in(label)[0]]
    if written in vertex and not taken and (written != "cz" or count % 2):
        names += sorted(vertex)
    return next((plain[name] for name in names if name in plain), np.full(3, np.nan))


def facing_front(positions: np.ndarray, labels: Sequence[str]) -> np.ndarray | None:
    """Return positions turned so that y is the nose, if their 10-5 names show that it is not."""
    standard = positions_by_name(labels)
    both = np.isfinite(positions[:, 0]) & np.isfinite(standard[:, 0])
    if both.sum() < FEWEST_TO_ALIGN:
        return None
    own, wanted = (places[both] - places[both].mean(axis=0) for places in (positions, standard))
    left, sizes, right = np.linalg.svd(own.T @ wanted)
    turn = left @ right
    fits = sizes.sum() > GOOD_FIT * np.linalg.norm(own) * np.linalg.norm(wanted)
    return positions @ turn if fits and turn[1, 1] < np.cos(np.radians(MOST_TILT)) else None
