"""Seeded damage to headers, recipes and sidecars, and the ways in which people save them."""

import re
import struct
import tracemalloc

import numpy as np
import pytest

import eeggpu
from tests.io.parsers import PARSERS, open_or_refuse, sample

ODD = (
    b"",
    b"-1",
    b"0",
    b"1e999",
    b"nan",
    b"99999999",
    b"9" * 400,
    b"1e-320",
    b"\xff\xfe",
    b"\0",
    b"[",
    b",",
)


def damaged(sound, rng):
    data, header = bytearray(sound), min(len(sound), 2500)
    for _ in range(rng.integers(1, 4)):
        numbers = list(re.finditer(rb"-?\d[\d.]* *", bytes(data[:header])))
        at, odd, way = rng.integers(header), ODD[rng.integers(len(ODD))], rng.integers(5)
        if way < 3 and numbers:
            start, stop = numbers[rng.integers(len(numbers))].span()
            data[start:stop] = odd.ljust(stop - start)[: stop - start] if way else odd
        elif way == 3:
            data[at : at + 1] = rng.bytes(1)
        else:
            del data[at : at + rng.choice([1, 20, 10**6])]
    return bytes(data)


@pytest.mark.parametrize("kind", PARSERS)
def test_any_damage_gives_a_sound_result_or_our_error(kind, tmp_path):
    (target, source), rng = sample(kind, tmp_path), np.random.default_rng(0)
    sound = target.read_bytes()
    open_or_refuse(source)
    tracemalloc.start()
    try:
        for _ in range(80):
            target.write_bytes(damaged(sound, rng))
            open_or_refuse(source)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


SAVED = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "ANSI": lambda text: text.replace("Codepage=UTF-8", "Codepage=ANSI").encode("cp1252"),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("kind", ["vhdr", "vmrk", "toml", "channels", "electrodes", "json"])
def test_text_reads_alike_however_it_was_saved(kind, way, tmp_path):
    target, source = sample(kind, tmp_path)

    def meaning():
        if kind == "toml":
            return eeggpu.Recipe.load(source)
        recording = eeggpu.read(source)
        return repr((recording.channels, recording.events, recording.line_freq, recording.data))

    expected = meaning()
    target.write_bytes(SAVED[way](target.read_text("utf-8")))
    assert meaning() == expected


@pytest.mark.parametrize(
    "text",
    ["a." * 50_000 + "b = 1", "a = " + "[" * 5000, "version = " + "9" * 5000, "#" * 10**6],
    ids=["deep key", "deep list", "long number", "huge"],
)
def test_absurd_recipes_are_refused(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(eeggpu.RecipeError):
        eeggpu.Recipe.load(tmp_path / "a.toml")


@pytest.mark.parametrize("shape", [(2**31 - 1, 0), (0, 2**31 - 1), (2**30, 1)])
def test_no_array_in_a_set_is_believed_to_be_huge(shape, tmp_path):
    target = sample("set", tmp_path)[0]
    sound = target.read_bytes()
    tracemalloc.start()
    try:
        for dimensions in re.finditer(re.escape(struct.pack("<II", 5, 8)), sound):
            at = dimensions.end()
            target.write_bytes(sound[:at] + struct.pack("<ii", *shape) + sound[at + 8 :])
            open_or_refuse(target)
        assert 0 < tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
