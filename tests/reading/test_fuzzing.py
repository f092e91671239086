"""Seeded random input for the parts of the reader that no library provides."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import quietly

import bayes_penfa as bp
from bayes_penfa.reading import decoding
from bayes_penfa.reading.cells import is_missing, reading
from bayes_penfa.reading.matrices import is_matrix
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.summaries import without_summaries
from bayes_penfa.reading.text.arrow_cells import plain_numbers
from bayes_penfa.reading.text.records import Splitter

ROUNDS = 120


def text_of(content):
    return decoding.DecodedText(io.BytesIO(content), Path("t.csv"), None, Remarks())


def trimmed(row):
    cells = [cell.strip() if isinstance(cell, str) else "" for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def test_blocks_hold_the_cells_and_lines_that_the_csv_module_finds():
    rng = np.random.default_rng(0)
    usual = ["1", "2.5", "", "é", '"a,b"', '"a\nb"', '"a""b"', '""']
    odd = ['"', ' "a,b"', 'a"b', '"a"b', ",", "\n", " ", "\n\n", '"\n"']
    for _ in range(2 * ROUNDS):
        cells = np.where(
            rng.random((8, 3)) < 0.05, rng.choice(odd, (8, 3)), rng.choice(usual, (8, 3))
        )
        text = "".join(",".join(row) + "\n" for row in cells)
        reader, expected, line = csv.reader(io.StringIO(text), skipinitialspace=True), [], 1
        for row in reader:
            expected.append((line, trimmed(row)))
            line = reader.line_num + 1
        splitter = Splitter("t.csv", ",", 3, numbers=1000)
        blocks = splitter.blocks(text_of(text.encode()), 1, int(rng.integers(1, 80)))
        found = [(row[0], trimmed(row[1:])) for b in blocks for row in b.cells.itertuples()]
        assert found == expected, text


def test_text_is_decoded_alike_in_pieces_of_any_size(monkeypatch):
    rng = np.random.default_rng(1)
    for _ in range(ROUNDS):
        text = "x" * 1990 + "".join(rng.choice(["a", ",", "é", "不", "😀", "\r", "\n", "\r\n"], 60))
        monkeypatch.setattr(decoding, "_PIECE_BYTES", int(rng.integers(1, 9)))
        stream = text_of(f"{text}z".encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"])))
        parts = list(iter(lambda stream=stream: stream.read(int(rng.integers(1, 9))), ""))
        assert all(part.endswith("\n") for part in parts)
        assert "".join(parts) == io.StringIO(f"{text}z\n", newline=None).read()


def test_the_shortcut_for_numbers_agrees_with_the_general_rules():
    rng, taken = np.random.default_rng(2), 0
    spellings = ["1", "-2.5", "+3", "1e3", ".5", "5.", " 7 ", "NA", ".a", "", "nan", "-inf", "007"]
    spellings += ["1,234.5", "−1", "0x10", "1_0", "1e", "--1", "1 000", "Infinity", "1d2", "TRUE"]
    for _ in range(ROUNDS):
        cells, mark = [*rng.choice(spellings, 2), "2"], rng.choice([".", ","])
        cells = (
            [cell.translate(str.maketrans(".,", ",.")) for cell in cells] if mark == "," else cells
        )
        numbers, _ = plain_numbers(pd.Series(cells, dtype=pd.ArrowDtype(pa.string())), mark)
        if numbers is not None:
            general = [np.nan if is_missing(c) else reading(c.strip(), mark) for c in cells]
            np.testing.assert_array_equal(numbers, general)
            taken += 1
    assert taken > ROUNDS / 10


def test_damaged_text_gives_a_table_or_a_message_of_our_own(tmp_path):
    rng = np.random.default_rng(3)
    sound = b'# note\nid,a,b\n,Response,Response\nP1,1.5,2\nP2,"3",4\nP3,5,.a\nTotal,9.5,6\n'
    pieces = [b'"', b",", b"\n", b"#", b";", b" ", b"\t", b"\r", b"\xe9", b"\0", b"sep=;\n", b""]
    for _ in range(ROUNDS // 2):
        content = sound
        for at in rng.integers(0, len(sound), rng.integers(1, 6)):
            piece = pieces[rng.integers(len(pieces))]
            content = content[:at] + piece + content[at + rng.choice([0, 1, 5, 60]) :]
        (tmp_path / "t.csv").write_bytes(content)
        try:
            with quietly():
                assert len(bp.read_data(tmp_path / "t.csv")) <= len(content.splitlines())
        except bp.PenfaError as error:
            assert "Cannot read" not in str(error), content


def answers(rng):
    """Scales of several kinds, on which many people tick one box throughout."""
    n, p = int(rng.choice([12, 40, 300])), int(rng.choice([3, 6, 25]))
    values = rng.normal(size=(n, 1)) + rng.normal(size=(n, p)) * rng.choice(
        [0, 1], (n, 1), p=[0.2, 0.8]
    )
    likert = (values + 3).round().clip(1, 5)
    kinds = [values, (values + 5).round(1), likert, likert / 2, 1.0 * (values > 0), values + 1e7]
    kinds.append((likert - likert.mean(axis=0)) / likert.std(axis=0))
    frame = pd.DataFrame(kinds[rng.integers(len(kinds))]).add_prefix("q")
    return frame.mask(rng.random((n, p)) < rng.choice([0, 0.1]))


def kept_rows(frame):
    return sum(map(len, without_summaries([frame], lambda rows: rows, Remarks(quiet=True))))


def test_respondents_are_taken_neither_for_summaries_nor_for_a_matrix():
    rng = np.random.default_rng(4)
    for _ in range(2 * ROUNDS):
        frame = answers(rng)
        if rng.random() < 0.5:
            frame.insert(0, "name", ["".join(rng.choice(list("aeiklo"), 8)) for _ in frame.index])
        assert kept_rows(frame) == len(frame)
        assert not is_matrix(frame)


@pytest.mark.parametrize("labels", [None, ["平均点", "ばらつき", "最小", "中央", "最大", "人数"]])
def test_summaries_are_known_by_their_values(hs, labels):
    rng = np.random.default_rng(5)
    for _ in range(ROUNDS // 4):
        items = hs.iloc[: rng.integers(50, 300), 1:]
        items = items.round() if rng.random() < 0.5 else items
        others = rng.permutation(["std", "min", "median", "max", "count"])[: rng.integers(6)]
        below = items.agg([rng.choice(["mean", "sum", "var"]), *others]).round(rng.integers(2, 6))
        table = pd.concat([items, below], ignore_index=True)
        if labels:
            table.insert(0, "id", [*map(str, items.index), *labels[: len(below)]])
        assert kept_rows(table) == len(items), below
