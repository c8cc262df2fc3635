"""Files that are small to store and huge to read."""

import gzip
import tracemalloc
import zipfile

import openpyxl
import pytest

from ota_gym import InputError, limits
from ota_gym.tables import read_table
from ota_gym.tables.markup import read_elements


@pytest.mark.parametrize(
    "read", [lambda path: list(read_elements(path)), lambda path: read_table(path, {"a": ()}, ["a"])]
)
def test_a_bomb_is_refused_before_any_of_it_is_kept(tmp_path, read):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"<a>") + gzip.compress(b"<b/>" * 2_500_000) * 51)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than the limit of 500 MB"):
            read(tmp_path / "bomb.gz")
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("text", ['<b c="{}"/>', "<!--{}-->", "<b>{}</b>"])
def test_one_huge_element_is_refused(tmp_path, monkeypatch, text):
    monkeypatch.setattr(limits, "XML_TAG_BYTES", 300_000)
    (tmp_path / "a.xml").write_text(f"<a>{text.format('x' * 2_000_000)}</a>")
    with pytest.raises(InputError, match="one element or comment is over the limit"):
        list(read_elements(tmp_path / "a.xml"))


def test_entities_in_a_workbook_are_not_expanded(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["a"])
    book.active.append([7])
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as changed:
        for name in plain.namelist():
            text = plain.read(name).replace(b"<worksheet", b'<!DOCTYPE w [<!ENTITY e "7">]><worksheet')
            changed.writestr(name, text.replace(b"<v>7</v>", b"<v>&e;</v>"))
    with pytest.raises(InputError, match="declares an XML entity"):
        read_table(tmp_path / "a.xlsx", {"a": ()}, ["a"])
