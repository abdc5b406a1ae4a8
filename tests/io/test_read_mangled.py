"""A file with typing errors gives just the entries that its lines say, or an error that names it.

What the lines say is found by plain splitting. HAMSI_FUZZ_ROUNDS makes the slow search longer.
"""

import json
import os
import warnings
from random import Random

import pytest
from file_samples import assert_is_our_refusal
from reading_tools import triples
from sweeps import sweep

from hamsi_cy import read_entries

ROUNDS = int(os.environ.get("HAMSI_FUZZ_ROUNDS", 400))
CELLS = [(row, col, (row * col) % 9 / 2) for row in range(11, 17) for col in (21, 35, 48)]


def lines_of(body, delimiter=None):
    lines = (line.split(delimiter) for line in body.splitlines())
    return [fields for fields in lines if any(fields)]


def exactly(width, fields):
    """Delimiters at the end of a line are harmless."""
    assert len(fields) >= width and not any(fields[width:])
    return fields[:width]


def long_table(body):
    return [exactly(3, fields) for fields in lines_of(body, ",")]


def wide_table(body):
    lines = [exactly(4, fields) for fields in lines_of(body, ",")]
    return [
        (row, col, value) for row, *rest in lines for col, value in zip("abc", rest, strict=True)
    ]


def blocks(body):
    cells, col = [], 1
    for fields in lines_of(body, ","):
        if fields[0].endswith(":") and not any(fields[1:]):
            col = fields[0].rstrip(":")
        else:
            row, value = exactly(2, fields)
            cells.append((row, col, value))
    return cells


def matrix_market(body):
    cells = [[*map(float, exactly(3, fields))] for fields in lines_of(body.replace(",", "."))]
    assert len(cells) == len(CELLS)
    assert all(row in range(1, 100) and col in range(1, 100) for row, col, _ in cells)
    return [(int(row), int(col), value) for row, col, value in cells]


def json_lines(body):
    records = [json.loads(line) for line in body.splitlines() if line.strip()]
    return [(record["user"], record["item"], record.get("rating", "")) for record in records]


def written(form):
    return "".join(form.format(*cell) + "\n" for cell in CELLS)


# The start of each file, the lines that are mangled, and what reads those.
SAMPLES = {
    "long": ("user,item,rating\n", written("u{},{},{}"), long_table),
    "no header": ("1,2,3.5\n", written("{},{},{}"), lambda body: long_table("1,2,3.5\n" + body)),
    "colons": (
        "user::item::rating\n",
        written("{}::{}::{}"),
        lambda body: [exactly(3, fields) for fields in lines_of(body, "::")],
    ),
    "blanks": (
        "user item rating\n",
        written("{} {} {}"),
        lambda body: [exactly(3, fields) for fields in lines_of(body)],
    ),
    "wide": (",a,b,c\n", written("r{0}x{1},{2},{1},{0}"), wide_table),
    "blocks": ("1:\n", written("{1}:\n{0},{2}"), blocks),
    "matrix market": (
        f"%%MatrixMarket matrix coordinate real general\n99 99 {len(CELLS)}\n",
        written("{} {} {}"),
        matrix_market,
    ),
    "json": ("", written('{{"user":"u{}","item":{},"rating":{}}}'), json_lines),
}


def mistyped(text, random):
    for _ in range(random.randint(1, 2)):
        at = random.randrange(len(text))
        typed = random.choice(["", "", *"0179x.-,:\n"])
        text = text[:at] + typed + text[at + random.choice([0, 1, 1, 4]) :]
    return text


def comparable(cells):
    """Ids as text, since one with a letter makes text of the others. Gaps are left out."""
    spelt = [(str(row), str(col), float(value)) for row, col, value in cells if value != ""]
    return sorted(
        (row.removesuffix(".0"), col.removesuffix(".0"), value)
        for row, col, value in spelt
        if value == value
    )


@pytest.mark.parametrize("rounds", sweep([25, ROUNDS], quick=[25]))
@pytest.mark.parametrize("name", SAMPLES)
def test_mangled_text_gives_what_its_lines_say_or_is_refused(tmp_path, name, rounds):
    start, clean, read_plainly = SAMPLES[name]
    random, path, n_read = Random(f"{name} {rounds}"), tmp_path / "table", 0
    for _ in range(rounds):
        body = mistyped(clean, random)
        path.write_text(start + body)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".* count as missing|.* repeat earlier ones")
                entries = read_entries(path)
        except ValueError as error:
            assert_is_our_refusal(error, path)
        else:
            assert comparable(triples(entries)) == comparable(read_plainly(body)), body
            n_read += 1
    assert 0 < n_read < rounds
