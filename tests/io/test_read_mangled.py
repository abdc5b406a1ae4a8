"""Mangled text is read or refused. HAMSI_FUZZ_ROUNDS makes the search longer."""

import os
from random import Random

import pytest
from file_samples import assert_read_or_refused, mangle

ROUNDS = int(os.environ.get("HAMSI_FUZZ_ROUNDS", 150))
SAMPLES = {
    "long": b'Title\n\nuser,item,rating,ts\n1,"a ""b""",4.5,978300760\n2,c,1.5D+01,978300761\n',
    "pairs": b"# From To\n1\tStar Wars\n2\tUp\n2\tHeat\n",
    "tensor": b"i;j;k;value\n1;1;1;0,5\n1;2;2;1.234,5\n",
    "dates": b"1,2,3,2024-01-15T10:00:00.5+01:00\n1,3,4,13/02/2024 1:05 PM\n2,2,1,3 Jan 2024\n",
    "wide": b",Alien,Brazil,Up\nAnn,5,,1\nBob,NA,2,5\nCy,1,2,3\n",
    "levels": b",r,r\nitem,10,30\nuser,,\n1,5,\n2,4,3\n",
    "lists": b"user items\n0 7 8 9\n1 7\n2\n5 9 8 3 4\n",
    "blocks": b"1:\n101,3,2005-09-06\n102,5,2005-05-13\n2:\n7:\n101,4,2004-01-01\n",
    "objects": b'{"user": "a", "item": 1, "rating": 4.5, "t": 9}\n{"user": "\\u00e9", "item": 2}\n',
    "arrays": b'[1, "a", 4.5]\n[2, "b", null]\n',
    "bag of words": b"3\n9\n3\n1 6 2\n1 7 1\n3 9 4\n",
    "matrix market": b"%%MatrixMarket matrix coordinate real hermitian\n%\n3 3 2\n2 1 1.5\n3 3 2\n",
}
OPTIONS = [
    *[{}] * 6,
    *({"layout": layout} for layout in ("long", "wide", "lists", "blocks")),
    *({name: flag} for name in ("pairs", "header") for flag in (True, False)),
    *({"layout": layout, "header": flag} for layout in ("wide", "lists") for flag in (True, False)),
    *({"time": True}, {"time": 3}, {"time": 0}, {"row": 1}, {"weight": 3}, {"delimiter": " "}),
]


@pytest.mark.parametrize("name", SAMPLES)
def test_mangled_text_is_read_or_refused(tmp_path, name):
    random, path = Random(name), tmp_path / "table"
    for _ in range(ROUNDS):
        path.write_bytes(mangle(SAMPLES[name], random))
        assert_read_or_refused(path, **random.choice(OPTIONS))
