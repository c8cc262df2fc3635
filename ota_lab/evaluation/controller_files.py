"""Carrying a controller's files to a worker that shares no disk with us."""

import hashlib
import sys
import tempfile
import threading
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from controllers.loading import load_module, names_file
from controllers.registry import BUILT_IN, find_class, is_policy
from ota_gym.files import atomic_write

PackedFiles = Mapping[str, bytes]  # by relative path

_importing = threading.Lock()


def pack_folder(folder: Path) -> dict[str, bytes]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def unpack_folder(files: PackedFiles, folder: Path) -> None:
    for name, content in files.items():
        with atomic_write(folder / name, "wb") as file:
            file.write(content)


def pack_controller(name: str) -> PackedFiles | None:
    """A training run's policy, or a controller that is one file and is not installed. Workers must have all else."""
    if is_policy(name):
        from controllers.rl.policy import POLICY

        return {path.name: path.read_bytes() for path in Path(name).glob(POLICY)}
    if name in BUILT_IN:
        return None
    find_class(name)
    source = Path(getattr(load_module(name), "__file__", None) or "")
    is_loose = source.name == f"{name.partition(':')[0]}.py" and not source.is_relative_to(sys.prefix)
    # A sweep's jobs are keyed on these names, and must outlive a move of its folder.
    return {_packed_name(name): source.read_bytes()} if is_loose or names_file(name) else None


def _packed_name(name: str) -> str:
    source, _, attributes = name.rpartition(":")
    return f"{Path(source).stem}:{attributes}" if names_file(name) else name


def digest(shipment: PackedFiles) -> str:
    hashed = hashlib.sha256()
    for name, content in sorted(shipment.items()):
        hashed.update(name.encode() + hashlib.sha256(content).digest())
    return hashed.hexdigest()


@contextmanager
def unpacked(name: str, shipment: PackedFiles | None) -> Iterator[str]:
    """The name that the controller has on this machine."""
    if shipment is None:
        yield name
    elif _packed_name(name) in shipment:
        # A worker outlives edits to the file, so each version is a module of its own.
        original, _, attributes = _packed_name(name).rpartition(":")
        module = types.ModuleType(f"ota_packed_{digest(shipment)[:12]}")
        with _importing:
            sys.modules[module.__name__] = module
            exec(compile(shipment[_packed_name(name)], f"{original}.py", "exec"), module.__dict__)
        yield f"{module.__name__}:{attributes}"
    else:
        with tempfile.TemporaryDirectory(prefix="ota-policy-") as folder:
            unpack_folder(shipment, Path(folder))
            yield folder
