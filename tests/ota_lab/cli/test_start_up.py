"""The `ota` command as a process of its own, while things go wrong under it."""

import os
import subprocess
import sys

import pytest

# Runs `what` when the module `name` is first imported.
HOOK = """if True:
    import os, signal, sys
    signal.signal(signal.SIGINT, signal.default_int_handler)
    class Hook:
        def find_spec(self, name, *_):
            if name == {name!r}:
                sys.meta_path.remove(self)
                exec({what!r})
    sys.meta_path.insert(0, Hook())
    from ota_lab.cli import main
    main()
"""
PRESS = "signal.raise_signal(signal.SIGINT)"


def run(name, what, tmp_path):
    words = [sys.executable, "-c", HOOK.format(name=name, what=what), "plan", "grid16-streets"]
    return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("name", "what"),
    [
        ("ota_gym", PRESS),
        ("typer", PRESS),
        ("ota_lab.planning", f"try: {PRESS}\nexcept KeyboardInterrupt: raise ImportError('as NumPy does')"),
        ("ota_lab.planning", f"type('Doomed', (), {{'__del__': lambda _: {PRESS}}})(); os.system('sleep 0.2')"),
    ],
    ids=["first", "later", "turned-into-another-error", "in-a-destructor"],
)
def test_ctrl_c_while_libraries_load_just_stops(name, what, tmp_path):
    result = run(name, what, tmp_path)
    assert (result.returncode, result.stderr) == (130, "Stopped.\n")


def test_a_numba_without_a_private_name_that_we_use_is_told_plainly(tmp_path):
    result = run("ota_gym", "import numba.core.caching as caching; del caching.FunctionCache", tmp_path)
    assert (result.returncode, "Traceback" in result.stderr) == (2, False)
    assert "pip install 'numba>=" in result.stderr


def test_a_full_cache_disk_only_costs_the_cache(tmp_path):
    code = """if True:
        import resource
        from ota_gym.compiling import kernel
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        print(kernel(lambda x: 2 * x)(21))
    """
    (tmp_path / "full.py").write_text(code)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    result = subprocess.run(
        [sys.executable, "-B", tmp_path / "full.py"], env=environment, capture_output=True, text=True
    )
    assert (result.stdout, "Traceback" in result.stderr) == ("42\n", False)
    assert (tmp_path / "cache").exists()
