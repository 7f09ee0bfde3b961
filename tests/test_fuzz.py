"""Seeded damage to what our own parsers read. tools/fuzz.py searches for longer, with coverage as its guide."""

import random

import pytest

from tools.fuzz import TARGETS, samples

PIECES = [
    b"\x00",
    b"\xff" * 5,
    b'"',
    b"\n",
    b"1e999",
    b"-",
    b"nan",
    b"\xc1",
    b"\xdd\x7f\xff\xff\xff",
    b"[" * 99,
    b" W",
    b",,",
]


@pytest.mark.parametrize("name", TARGETS)
def test_a_damaged_input_is_read_or_refused_and_nothing_worse(name, tmp_path):
    rng, clean, failures = random.Random(0), samples(name), []
    for _ in range(400):
        data = bytearray(rng.choice(clean))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.choice((0, 1, 1, 4))] = rng.choice([rng.randbytes(1), rng.choice(PIECES)])
        (tmp_path / "input").write_bytes(data)
        try:
            TARGETS[name](tmp_path / "input")  # it lets every error through but a refusal
        except Exception as error:
            failures.append((error, bytes(data[:300])))
    assert not failures
