import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ota_gym import InputError
from ota_gym.folders import MANIFEST, Kind, claimed, locked, replacing
from ota_lab.folders import check_folder, drafting, new_folder

BOOK = Kind("book", "a book", ("summary.json", "index.txt", "parts/*/text.txt"), witness="index.txt")
ATLAS = Kind("atlas", "an atlas", ("map.txt",))
FIRST = ("summary.json", "parts/1/text.txt", "parts/2/text.txt")


def write(folder, names, text="ours", kind=BOOK, **options):
    with replacing(folder, kind, **options) as draft:
        put(draft, names, text)


def put(folder, names, text):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_only_its_own_files_are_replaced_at_any_depth(tmp_path):
    write(tmp_path, FIRST)
    theirs = ("notes.txt", "parts/notes.txt", "parts/1/.notes", "parts/copy/text.txt")
    put(tmp_path, theirs, "theirs")
    with pytest.raises(InputError, match=r"already holds a book.*--overwrite"):
        write(tmp_path, FIRST, overwrite=False)
    write(tmp_path, ["summary.json"], "new")
    assert contents(tmp_path) == {"summary.json": "new"} | dict.fromkeys(theirs, "theirs")
    assert not (tmp_path / "parts" / "2").exists()
    assert json.loads((tmp_path / MANIFEST).read_text()) == {"format": 1, "outputs": {"book": ["summary.json"]}}


def test_a_users_file_where_one_of_ours_may_go_stops_the_work_before_it_begins(tmp_path):
    write(tmp_path, FIRST)
    put(tmp_path, ["index.txt"], "theirs")
    with pytest.raises(InputError, match=r"index\.txt is in the way"), claimed(tmp_path, BOOK, overwrite=True):
        pytest.fail("the work began")


def test_one_that_appears_during_the_work_costs_neither_it_nor_the_result(tmp_path):
    def work():
        with replacing(tmp_path, BOOK) as draft:
            put(draft, ["summary.json"], "ours")
            put(tmp_path, ["summary.json"], "theirs")

    with pytest.raises(InputError, match="so the result is in") as caught:
        work()
    assert (tmp_path / "summary.json").read_text() == "theirs"
    assert Path(str(caught.value).rpartition(" ")[2], "summary.json").read_text() == "ours"


def test_two_kinds_share_a_folder_if_their_names_do_not_meet(tmp_path):
    write(tmp_path, FIRST)
    write(tmp_path, ["map.txt"], kind=ATLAS, overwrite=False)
    write(tmp_path, ["summary.json"], "new")
    write(tmp_path, ["map.txt"], "newer", kind=ATLAS)
    assert contents(tmp_path) == {"summary.json": "new", "map.txt": "newer"}
    with pytest.raises(InputError, match="not a run folder of this kind"):
        write(tmp_path, ["summary.json"], kind=Kind("leaflet", "a leaflet", ("summary.json",)))


def test_a_name_that_the_user_has_freed_passes_to_the_next_writer(tmp_path):
    write(tmp_path, ["map.txt"], kind=ATLAS)
    (tmp_path / "map.txt").unlink()
    write(tmp_path, ["map.txt"], kind=Kind("guide", "a guide", ("map.txt",)))
    with pytest.raises(InputError, match="not a run folder of this kind"):
        write(tmp_path, ["map.txt"], kind=ATLAS)


def test_a_users_file_with_a_telling_name_does_not_make_the_folder_ours(tmp_path):
    put(tmp_path, ["index.txt", "parts/1/text.txt"], "theirs")
    with pytest.raises(InputError, match="not a run folder of this kind"):
        write(tmp_path, FIRST)


def test_neither_an_edited_list_nor_a_link_leads_out_of_the_folder(tmp_path):
    folder, outside = tmp_path / "out", ["safe.txt", "elsewhere/1/text.txt"]
    write(folder, FIRST[:1])
    put(tmp_path, outside, "theirs")
    names = ["summary.json", "../safe.txt", "parts/../../safe.txt", str(tmp_path / "safe.txt"), "parts/1/text.txt"]
    (folder / "parts").symlink_to(tmp_path / "elsewhere")
    (folder / MANIFEST).write_text(json.dumps({"format": 1, "outputs": {"book": names}}))
    with pytest.raises(InputError, match="parts is in the way"):
        write(folder, FIRST)
    (folder / "parts").unlink()
    write(folder, FIRST)
    assert [(tmp_path / name).read_text() for name in outside] == ["theirs"] * 2


@pytest.mark.parametrize("damaged", [["summary.json"], [MANIFEST], ["summary.json", MANIFEST]])
def test_a_damaged_summary_or_list_is_no_dead_end(tmp_path, damaged):
    write(tmp_path, ["summary.json", "index.txt"], '{"format": 1, "command": "book"}')
    put(tmp_path, damaged, '{"format": 1, "co')
    write(tmp_path, ["summary.json"], "new")
    assert contents(tmp_path) == {"summary.json": "new"}


def test_a_list_of_a_later_version_is_refused(tmp_path):
    put(tmp_path, [MANIFEST], '{"format": 2}')
    with pytest.raises(InputError, match="upgrade ota-gym"):
        write(tmp_path, FIRST)


def test_a_second_writer_is_refused_by_any_name_of_the_folder(tmp_path):
    (tmp_path / "alias").symlink_to(tmp_path / "out")
    with locked(tmp_path / "out"), ThreadPoolExecutor() as other:
        with pytest.raises(InputError, match="another command is writing"):
            other.submit(write, tmp_path / "alias", FIRST).result()
        write(tmp_path / "alias", FIRST)
    assert len(contents(tmp_path / "out")) == 3


def test_work_that_fails_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "new" / "deep", BOOK):
        _ = 1 / 0
    assert not list(tmp_path.iterdir())


def test_what_a_killed_command_left_goes_with_the_next_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = """if True:
        import os, pathlib
        from ota_lab.folders import drafting
        with drafting(pathlib.Path("out"), ["a"]) as one, drafting(pathlib.Path("runs/lost"), ["a"]) as other:
            (one / "a").touch(), (other / "a").touch()
            os._exit(0)
    """
    subprocess.run([sys.executable, "-c", code], check=True)
    put(tmp_path / "out", [".draft-abcd1234/new/a", ".summary.json.0123abcd.part"], "an earlier version's")
    assert len(list(tmp_path.rglob("a"))) == 3
    write(tmp_path / "out", FIRST, overwrite=False)
    assert [new_folder("next")] == list(Path("runs").iterdir())
    assert not list(tmp_path.rglob(".*"))


def test_ctrl_c_cannot_leave_half_of_each_result(tmp_path, monkeypatch):
    write(tmp_path, FIRST)
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, FIRST, "new")
    assert contents(tmp_path) == dict.fromkeys(FIRST, "new")


def test_the_released_functions_write_by_the_same_rules(tmp_path):
    for text in ("first", "second"):
        check_folder(tmp_path, ["a", "b"], overwrite=True)
        with drafting(tmp_path, ["a", "b"]) as draft:
            put(draft, ["a", f"b/{text}"], text)
        put(tmp_path, ["b/notes"], "theirs")
    assert contents(tmp_path) == {"a": "second", "b/second": "second", "b/notes": "theirs"}
    with pytest.raises(InputError, match="--overwrite"):
        check_folder(tmp_path, ["a", "b"])
