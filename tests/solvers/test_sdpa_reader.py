import gzip
import random
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA

import lmikit as lk
from lmikit.lowering.program.coefficients import Table
from lmikit.lowering.program.program import Program
from lmikit.sdpa.reader import read_program
from lmikit.sdpa.writer import write_program

# Minimize x + 2y subject to [x, 1; 1, y] ⪰ 0 and x ≤ 1, which gives 3.
CLEAN = "2\n2\n2 -1\n1 2\n0 1 1 2 -1\n0 2 1 1 -1\n1 1 1 1 1\n1 2 1 1 -1\n2 1 2 2 1\n"
DENSE = (
    "2\n2\n(2, -1)\n{1, 2}\n{ { {0, -1},\n {-1, 0} }\n {-1} }\n{ { {1, 0}, "
    "{0, 0} } {-1} }\n{ { {0, 0}, {0, 1} } {0} }\n"
)
DIALECTS = {
    "clean": CLEAN,
    "trailers": '"a title"\n* more\n2 = mDIM\n2 =nBLOCK\n(2, -1) = bLOCKsTRUCT\n{1.0,\n 2.0D+00}\n'
    + CLEAN.split("\n", 4)[4],
    "words": CLEAN.replace("2\n2\n", "2 unknowns\n2 blocks\n", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "lower triangle": CLEAN.replace("0 1 1 2", "0 1 2 1"),
    "both triangles": CLEAN + "0 1 2 1 -1\n",
    "commas": CLEAN.replace(" ", ", "),
    "comments": CLEAN + "\n* the end\n*INTEGER\n",
    "dense": DENSE,
    "dense without braces": re.sub("[{},]", "", DENSE),
}


@pytest.mark.parametrize(
    "encode", [str.encode, lambda text: text.encode("utf-16"), lambda text: gzip.compress(text.encode())]
)
@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(dialect, encode, tmp_path):
    (tmp_path / "p.dat").write_bytes(encode(DIALECTS[dialect]))
    assert lk.read_sdpa(tmp_path / "p.dat").solve().objective == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: the file ends"),
        ("2\n2\n2 -1\n1\n", "line 4: the file ends within the cost vector"),
        (CLEAN[:-4], "line 9: an entry has the 5 numbers"),
        (CLEAN[: CLEAN.index("1 1 1 1 1")], "line 6.*cut short"),
        (CLEAN + "3 1 1 1 1\n", "line 10: matrix 3"),
        (CLEAN + "1 3 1 1 1\n", "line 10: block 3"),
        (CLEAN + "1 1 1 3 1\n", r"line 10: entry \(1, 3\) is outside"),
        (CLEAN + "1 1 1 1 5\n", "line 10: this entry is also on line 7"),
        (CLEAN + "1 1 1 2 nan\n", "line 10.*finite"),
        (CLEAN + "1 1 1 2 0,5\n", "line 10.*decimal commas"),
        (CLEAN + "*INTEGER\n*1\n", "line 11.*integer variables"),
        (DENSE[:-12], "line 9.*cut short"),
        (DENSE.replace("{-1, 0}", "{-2, 0}"), "line 6.*not symmetric"),
        ("999999999999\n1\n", "line 1.*past the limit"),
        ("1\n1\n2000000000\n1\n", "line 3.*past the limit"),
    ],
)
def test_errors_name_the_line_and_cause(text, message, tmp_path):
    (tmp_path / "p.dat-s").write_text(text)
    with pytest.raises(lk.FileError, match=message):
        lk.read_sdpa(tmp_path / "p.dat-s")


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.data())
def test_round_trip_is_exact(tmp_path_factory, sizes, data):
    sizes, numbers = np.array(sorted(sizes, reverse=True)), st.floats(-1e300, 1e300).filter(bool)
    places = [
        (b, i, j, k) for k in (0, -1, 1, 2) for b, size in enumerate(sizes) for j in range(size) for i in range(j + 1)
    ]
    chosen = [places[0], *data.draw(st.lists(st.sampled_from(places[1:]), unique=True))]
    table = Table(*np.array(chosen).T, np.array([data.draw(numbers) for _ in chosen]))
    program, path = (
        Program(np.array([data.draw(numbers) for _ in range(3)]), sizes, 0 * sizes, table),
        tmp_path_factory.mktemp("p") / "p.dat-s",
    )
    with path.open("wb") as file:
        write_program(program, file)
    back = read_program(path)[0]
    assert np.array_equal(back.c, program.c)
    assert np.array_equal(back.constant, program.constant)
    assert np.array_equal(back.coefficients().toarray(), program.coefficients().toarray())


JUNK = [
    b"",
    b"-",
    b"0",
    b"-1",
    b"1e999",
    b"1e308",
    b"nan",
    b"9" * 30,
    b"{",
    b"}",
    b"\n",
    b"\x00",
    b"\xff",
    b"*",
    b"1.5",
    b"=",
    b"\xc2\xb2",
    b"null",
    b"[]",
    b'"',
]


def mutations(content, count):
    generator = random.Random(0)
    for _ in range(count):
        pieces = re.split(rb"([\s,]+)", content)
        for _ in range(generator.randint(1, 3)):
            pieces[generator.randrange(len(pieces))] = generator.choice(JUNK + pieces[:10])
        mutated = b"".join(pieces)
        yield mutated[: generator.randrange(len(mutated))] if generator.random() < 0.2 else mutated


def refusals(read, path, content, count=300):
    refused = 0
    for mutated in mutations(content, count):
        path.write_bytes(mutated)
        try:
            read()
        except lk.LmikitError:
            refused += 1
    return refused


@pytest.mark.parametrize(
    "content", [CLEAN.encode(), DENSE.encode(), gzip.compress(CLEAN.encode(), mtime=0)], ids=["sparse", "dense", "gzip"]
)
def test_fuzzed_problems_raise_only_our_errors(content, tmp_path):
    assert refusals(lambda: lk.read_sdpa(tmp_path / "p.dat"), tmp_path / "p.dat", content) > 100


@pytest.mark.parametrize("damaged", ["design.csdp", "design.sdpa", "design.dsdp", "design.dat-s.map.json"])
def test_fuzzed_outputs_and_maps_raise_only_our_errors(damaged, tmp_path):
    for file in (DATA / "version-1").glob("design.*"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    output = tmp_path / ("design.csdp" if damaged.endswith("json") else damaged)
    content = (tmp_path / damaged).read_bytes()
    assert (
        refusals(lambda: lk.read_exported_design(tmp_path / "design.dat-s", output), tmp_path / damaged, content) > 30
    )


def test_fuzzed_plants_and_designs_raise_only_our_errors(tmp_path):
    for name, read in (("plant.json", lk.load), ("robust.json", lk.load_design), ("robust.mat", lk.load_design)):
        assert refusals(lambda: read(tmp_path / name), tmp_path / name, (DATA / "version-1" / name).read_bytes()) > 100  # noqa: B023
