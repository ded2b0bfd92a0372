import csv
import io

import pytest

from ulam._util.tables import Table


@pytest.mark.parametrize("name", ["=1+1", "+1", "-x^2", "@SUM(A1)", "\t=1", "  =1"])
def test_text_is_no_formula_in_a_spreadsheet(name):
    text = Table([name, "x"], [[name, -0.1 - 0.2]]).to_csv()
    head, row = csv.reader(io.StringIO(text))
    assert head[0] == row[0] == f"'{name}"
    assert float(row[1]) == -0.1 - 0.2


def test_text_is_no_markup_in_a_page_or_on_a_terminal():
    table = Table(["<i>"], [["<b>[red]\x1b[2J"]], "<u>")
    assert not any(tag in table.to_html() for tag in ("<i>", "<b>", "<u>"))
    assert "&lt;b&gt;" in table.to_html()
    assert r"<b>[red]\x1b[2J" in str(table)


def test_a_wide_table_is_not_cut():
    assert str(Table([*map(str, range(40))], [[123_456_789] * 40])).count("123,456,789") == 40


def test_a_dumb_terminal_cuts_no_number(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "dumb")
    assert str(Table(["column"] * 30, [[1 / 3] * 30])).count("0.3333") == 30
