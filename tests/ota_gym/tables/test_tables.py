"""Tables as people really save them give the clean file's scenario, or a message that names the cause."""

import codecs
import datetime
import io
import unicodedata

import numpy as np
import openpyxl
import pytest
from scenario_files import HEADER, TOML, load

from ota_gym import ScenarioError, ScenarioWarning
from ota_gym.tables import parse_clock

ZURICH = TOML.replace('"B"', '"Zürich Nord"')
CLEAN = HEADER + "A,C,08:10,08:20,1234.5\nZürich Nord,C,08:12,08:15:30,7\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


SHEET = [
    ["Morning trips"],
    [],
    HEADER.strip().split(","),
    ["A", "C", datetime.time(8, 10), datetime.datetime(2024, 5, 1, 8, 20), 1234.5],
    ["Zürich Nord", "C", "8:12 AM", datetime.timedelta(hours=8, minutes=15.5), 7],
]
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "mac_roman")},
    "big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "no-break space": CLEAN.replace(" ", "\xa0"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": EUROPEAN,
    "tabs": EUROPEAN.replace(";", "\t"),
    "separator line": "sep=;\n" + EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal comma": CLEAN.replace("1234.5", '"1234,5"'),
    "exponent": CLEAN.replace("1234.5", "1.2345e+003"),
    "header words": CLEAN.replace(HEADER, " Origin ,DESTINATION,Arrive From,Arrive-To,Vehicles (veh)\n"),
    "title": "Trips, by origin; 2024\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "padding": CLEAN.replace(",", " , "),
    "extra columns": "".join(f'{n},{line},"a, b"\n' for n, line in enumerate(CLEAN.splitlines())),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "totals": CLEAN + "Total,,,,1241.5\n",
    "two files joined": CLEAN.replace("Zürich", HEADER + "Zürich"),
    "clock forms": CLEAN.replace("08:10", "8:10").replace("08:20", "8:20 AM").replace("08:12", "08:12:00"),
    "xlsx": workbook([["Notes"]], SHEET),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(tmp_path, form):
    clean = load(tmp_path, ZURICH, CLEAN)
    assert clean.vehicles == pytest.approx(1241.5)
    assert load(tmp_path, ZURICH, FORMS[form]) == clean


@pytest.mark.parametrize(("name", "code_page"), [("Тверь", "cp1251"), ("Łódź", "cp1250"), ("表参道", "cp932")])
def test_the_regions_names_tell_a_tables_code_page(tmp_path, name, code_page):
    demand = CLEAN.replace("Zürich Nord", name).encode(code_page)
    assert load(tmp_path, TOML.replace('"B"', f'"{name}"'), demand).pairs[1] == (name, "C")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_toml_may_be_any_unicode(tmp_path, encoding):
    assert load(tmp_path, ZURICH.replace("\n", "\r\n").encode(encoding), CLEAN) == load(tmp_path, ZURICH, CLEAN)


def test_a_tomls_code_page_is_never_guessed_silently(tmp_path):
    with pytest.warns(ScenarioWarning, match="read as Windows-1252; if 'Zürich Nord' is wrong"):
        assert load(tmp_path, ZURICH.encode("cp1252"), CLEAN).regions[1].name == "Zürich Nord"
    russian = TOML.replace('"B"', '"Тверь"').encode("cp1251")
    with pytest.raises(ScenarioError, match=r"not UTF-8.*encoding = "):
        load(tmp_path, russian)
    assert load(tmp_path, b'encoding = "cp1251"\n' + russian).regions[1].name == "Тверь"


@pytest.mark.parametrize(
    ("delimiter", "cells", "total"),
    [
        (",", ["1.234"], 1.234),
        (";", ["1,234"], 1.234),
        (";", ["1.234", "0,5"], 1234.5),
        (";", ["1.234", "0.5"], 1.734),
        (",", ['"1,234"', '"1,000,000"'], 1_001_234),
        (",", ['"1,234"'], None),
        (";", ["1.234", "5"], None),
        (";", ["1.234", "0.5", "0,5"], None),
        ("\t", ["1,234"], None),
    ],
)
def test_three_digits_after_a_mark_need_evidence(tmp_path, delimiter, cells, total):
    demand = HEADER.replace(",", delimiter)
    demand += "".join(delimiter.join(["A", "C", "08:10", "08:20", cell]) + "\n" for cell in cells)
    if total is None:
        with pytest.raises(ScenarioError, match=r"line 2: .* is ambiguous.*decimal = "):
            load(tmp_path, demand=demand)
        stated = {load(tmp_path, f'decimal = "{mark}"\n{TOML}', demand).vehicles > 1000 for mark in ".,"}
        assert stated == {True, False}
    else:
        assert load(tmp_path, demand=demand).vehicles == pytest.approx(total)


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "no rows under the header"),
        ("A,C,08:10,08:20,1\n", "no header row"),
        (HEADER.replace("origin", "home"), "no column 'origin' among 'home'"),
        (HEADER.replace("\n", ",Vehicles\n"), "is there twice"),
        (CLEAN.replace("vehicles", "vehicels"), "did you mean 'vehicles'"),
        (CLEAN.replace("arrive_to", "until"), "give both of the columns"),
        (CLEAN.replace("1234.5", "1234,5"), "line 2: the row has more cells"),
        (CLEAN.replace("vehicles", "vehicles,note").replace(".5", '.5,"so'), "line 2: a quote"),
        (CLEAN.replace("08:10", "2024-05-01 08:10").replace("08:12", "2024-05-03 08:12"), "several dates"),
        (b"PK\x03\x04 cut off", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx or CSV"),
        (workbook(SHEET, SHEET), "all hold such a table"),
        (CLEAN.replace("Zürich Nord", "Tür").encode("cp1252"), "unknown region, and the encoding is not UTF-8"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_an_unclear_table_is_refused_with_its_cause(tmp_path, demand, message):
    with pytest.raises(ScenarioError, match=rf"demand\.csv.*{message}"):
        load(tmp_path, ZURICH, demand)


def test_a_name_that_looks_like_a_number_does_not_set_the_decimal_mark(tmp_path):
    with pytest.raises(ScenarioError, match="ambiguous"):
        load(tmp_path, TOML.replace('"A"', '"1.5"'), HEADER.replace(",", ";") + "1.5;C;08:10;08:20;1,234\n")


def test_one_row_per_traveller_with_one_arrival_time(tmp_path):
    demand = "person id,origin,destination,arrival\n1,A,C,08:10\n2,A,C,8:10:29\n3,A,C,8:15 am\n"
    desired = load(tmp_path, demand=demand).desired_arrivals[:, 0]
    assert {int(step): desired[step] for step in np.flatnonzero(desired)} == {20: 2, 30: 1}


def test_an_unknown_column_that_may_hold_counts_warns(tmp_path):
    with pytest.warns(ScenarioWarning, match="one traveller; if 'autos' holds the counts"):
        assert load(tmp_path, ZURICH, CLEAN.replace("vehicles", "autos")).vehicles == pytest.approx(2)


@pytest.mark.parametrize("window", ["23:55,00:05", "23:55,24:05", "11:55 PM,12:05 AM"])
def test_a_horizon_may_pass_midnight(tmp_path, window):
    night = load(tmp_path, TOML.replace('"08:00"', "23:45:00"), f"{HEADER}A,C,{window},100\n")
    np.testing.assert_array_equal(night.desired_arrivals, load(tmp_path).desired_arrivals)


def test_names_survive_a_spreadsheet_that_took_them_for_numbers(tmp_path):
    toml = TOML.replace('"A"', '"01"').replace('"C"', "3")
    assert load(tmp_path, toml, HEADER + "1,3.0,08:10,08:20,1\n").pairs == (("01", "3"),)


def test_clock_forms():
    hours = {"12:00 AM": 0, "12:30 p.m.": 12.5, "8 PM": 20, "8h30": 8.5, "8:00:36\u202fAM": 8.01, "25:30": 25.5}
    assert {text: parse_clock(text) / 3600 for text in hours} == hours
    for text in ("8", "8:60", "0.35", "13:00 AM", "8:5", ""):
        with pytest.raises(ValueError, match="write it like"):
            parse_clock(text)
