"""Text and tables as people and spreadsheets save them."""

import pytest

from eeggpu.io.tables import csv_text, read_table, tsv_text, unguarded
from eeggpu.io.text import read_text

TEXTS = ["µV", "onset\tnote\n1,5\tgöße – é\n", "recording,action\nMüller.set,skip\n", "a = 1\n"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", TEXTS)
def test_every_usual_encoding_reads_alike(tmp_path, text, encoding):
    (tmp_path / "t").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text(tmp_path / "t", 1000) == text


@pytest.mark.parametrize(
    "text",
    [
        'onset,note\n1,"a, b"\n',
        "My study;\n\nonset;note;\n1;a, b;\n;;\nonset;note;\n",
        'onset\tnote\n"1"\t"a, b"\n',
    ],
)
def test_separators_titles_and_quotes(tmp_path, text):
    (tmp_path / "t").write_text(text)
    assert read_table(tmp_path / "t", ["onset", "note"]).rows() == [{"onset": "1", "note": "a, b"}]


def test_a_lone_quotation_mark_swallows_nothing(tmp_path):
    rows = [
        {"onset": "1", "note": '"5 inch', "side": "left"},
        {"onset": "2", "note": "", "side": "a\tb"},
    ]
    (tmp_path / "t").write_text(tsv_text(rows))
    assert read_table(tmp_path / "t", ["onset"]).cells == [
        ["1", '"5 inch', "left"],
        ["2", "n/a", "a b"],
    ]
    (tmp_path / "t").write_text('onset,note\n1,"open\n2,next\n')
    with pytest.raises(ValueError, match="row 2 has a quotation mark"):
        read_table(tmp_path / "t", ["onset"])


def test_text_that_looks_like_a_formula_is_guarded_and_comes_back(tmp_path):
    cells = ["=1+1", "-a", "'quoted", "plain"]
    (tmp_path / "t").write_text(csv_text(["a", "b", "c", "d", "e"], [[*cells, -1]]))
    (stored,) = read_table(tmp_path / "t", ["a"]).cells
    assert stored == ["'=1+1", "'-a", "'quoted", "plain", "-1"]
    assert list(map(unguarded, stored[:4])) == cells


@pytest.mark.parametrize("word", ["Δt", "цель", "左手"])
def test_utf_8_is_never_taken_for_a_windows_text(tmp_path, word):
    (tmp_path / "t").write_text(f"name,unit\nFz,{word}\n", "utf-8")
    assert word in read_text(tmp_path / "t", 1000)
