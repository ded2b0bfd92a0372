import gzip
import json

import numpy as np
import pandas as pd
import pytest

import ulam
from ulam.rng_audit.supplied import text
from ulam.rng_audit.supplied.files import opened

SOURCE = np.random.default_rng(1)
U = SOURCE.random(600).round(6).tolist()
DICE = SOURCE.integers(1, 7, 600).tolist()
COINS = SOURCE.integers(2, size=600).tolist()
WORDS = SOURCE.integers(2**32, size=600).tolist()
LONG = SOURCE.integers(2**64, size=600, dtype=np.uint64).tolist()


def lines(values, form="{}", each=1, between=" "):
    cells = [form.format(value, i=i) for i, value in enumerate(values)]
    return "".join(between.join(cells[at : at + each]) + "\n" for at in range(0, len(cells), each))


def frame(values, width, **options):
    return pd.DataFrame(np.reshape(values, (-1, width))).to_csv(**options)


@pytest.fixture
def read(tmp_path):
    def read(content, *options):
        path = tmp_path / "numbers.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with opened(str(path), *options) as numbers:
            return [value for block in numbers.blocks for value in block.tolist()]

    return read


SAVED = {
    "title and header": ("Zufall, 3. März\n\nvalue\n" + lines(U), U),
    "blank lines and comments": (lines(U, "{}\n\n# note"), U),
    "carriage returns": (lines(U).replace("\n", "\r"), U),
    "byte-order mark": (lines(U).encode("utf-8-sig"), U),
    "UTF-16": (("Größe\r\n" + lines(U)).encode("utf-16"), U),
    "UTF-16 with no mark": (lines(U).encode("utf-16-be"), U),
    "code page": (("Größe\n" + lines(U)).encode("cp1252"), U),
    "decimal commas": (lines(U).replace(".", ","), U),
    "decimal commas and spaces": (lines(U, each=5).replace(".", ","), U),
    "semicolons": ("sep=;\n" + frame(U, 4, sep=";", decimal=","), U),
    "quoted decimal commas": (frame(U, 4, decimal=","), U),
    "pandas, with an index": (frame(DICE, 1), DICE),
    "pandas, with the header 0": (frame(DICE, 1, index=False), DICE),
    "pandas, wide": (frame(DICE, 200), DICE),
    "two columns of coins": (lines(COINS, each=2, between=","), COINS),
    "labels": (lines(DICE, "Roll {i}: {}"), DICE),
    "R": ('"x"\n' + lines(U, '"{i}" {}'), U),
    "a count first": ("600\n" + lines(DICE), DICE),
    "dieharder": ("#====\ntype: d\ncount: 600\nnumbit: 32\n" + lines(WORDS, "{:>10}"), WORDS),
    "ragged": (lines(U, each=7), U),
    "JSON": (json.dumps({"u": U}), U),
    "thousands": (lines(WORDS, "{:,}"), WORDS),
    "thousands with points": (lines(WORDS, "{:,}").replace(",", "."), WORDS),
    "hexadecimal": (lines(WORDS, "{:#x}"), WORDS),
    "64 bits": (lines(LONG), LONG),
    "Fortran": (lines(U, "{:.8E}").replace("E", "D"), U),
}


@pytest.mark.parametrize("name", SAVED)
def test_text_as_people_save_it(name, read):
    content, expected = SAVED[name]
    assert read(content) == expected


@pytest.mark.parametrize("each", [1, 600])
def test_no_number_is_cut_between_chunks(each, read, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK", 1000)
    content = "Title\n" + lines(U, each=each)
    assert read(content) == U
    with pytest.raises(ulam.UlamError, match=f"line {2 + 600 // each} .*'end'"):
        read(content + "end")


def test_one_column_can_be_chosen(read):
    content = pd.DataFrame({"U": U, "die": DICE}).to_csv(index=False)
    assert (read(content, None, "u"), read(content, None, "2")) == (U, DICE)
    with pytest.raises(ulam.UlamError, match=r"no column 'x'.*1 to 2.*'U', 'die'"):
        read(content, None, "x")


@pytest.mark.parametrize(("form", "values"), [("uint32", WORDS), ("uint64", LONG), ("float64", U)])
def test_raw_words(form, values, read):
    assert read(np.array(values, form).tobytes() + b"\0", form) == values


def test_a_path_is_audited_like_its_numbers(tmp_path):
    np.save(tmp_path / "u.npy", U)
    np.savetxt(tmp_path / "u.txt", U)
    expected = ulam.audit(U).tests
    assert ulam.audit(tmp_path / "u.npy").tests == expected
    assert ulam.audit(str(tmp_path / "u.txt")).tests == expected


FAULTY = {
    "has no numbers": ("\n\n",),
    "no column of numbers: line 1 is 'value'": ("value\n",),
    "line 2 .*'NaN'": ("value\nNaN\n" + lines(U),),
    "line 601 .*'#N/A'": (lines(U) + "#N/A\n",),
    "line 602 .*'Total,2100'": (frame(DICE, 1) + "Total,2100\n",),
    "not alike: column 1 .* column 2": ("".join(map("{},{}\n".format, U, DICE)),),
    "looks like many digits": (lines(COINS, each=8, between=""),),
    "is compressed": (gzip.compress(lines(U).encode()),),
    "is not text": (np.array(WORDS, np.uint32).tobytes(),),
    "is text, and not uint32": (lines(WORDS), "uint32"),
    "holds floating-point numbers": (np.array(U).tobytes(), "uint64"),
}


@pytest.mark.parametrize("message", FAULTY)
def test_a_fault_in_a_file_is_named(message, read):
    with pytest.raises(ulam.UlamError, match=message):
        read(*FAULTY[message])
