"""Running the code on a page of the manual, as a reader would: block after block, in one folder.

A Python block is run, unless the text before it says "Save this as `NAME.py`"; then it is saved. Of a shell block,
the `ota` commands are run.
"""

import re
import shlex
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from typer.testing import CliRunner

from ota_lab.cli import app

_BLOCK = re.compile(r"(?:Save this as\s+`(?P<file>[\w.]+)`[^`]*)?```(?P<language>\w*)\n(?P<code>.*?)```", re.DOTALL)


def run_page(text: str, examples: Path, shortcuts: Iterable[tuple[str, str]] = ()) -> dict[str, Any]:
    """Run it in the working directory, beside a copy of `examples`, and return the names that its Python made.

    `shortcuts` are regular expressions with their replacements, for the code and the examples' sweep files.
    """

    def shorten(code: str) -> str:
        for pattern, replacement in shortcuts:
            code = re.sub(pattern, replacement, code, flags=re.MULTILINE)
        return code

    for sweep in Path(shutil.copytree(examples, "examples")).rglob("*.toml"):
        sweep.write_text(shorten(sweep.read_text(encoding="utf-8")), encoding="utf-8")
    names: dict[str, Any] = {"__name__": "__main__"}
    for block in _BLOCK.finditer(text):
        if block["file"]:
            Path(block["file"]).write_text(block["code"], encoding="utf-8")
        elif block["language"] == "python" and "--8<--" not in block["code"]:
            exec(compile(shorten(block["code"]), "<page>", "exec"), names)
        elif block["language"] == "sh":
            for line in block["code"].replace("\\\n", "").splitlines():
                _run_command(shlex.split(shorten(line.partition(" #")[0]), comments=True))
    return names


def _run_command(words: list[str]) -> None:
    if words[:1] == ["ota"]:
        result = CliRunner().invoke(app, words[1:], catch_exceptions=False)
        if result.exit_code:
            raise RuntimeError(f"{shlex.join(words)} exited with {result.exit_code}:\n{result.output}")
        print(result.stdout)
