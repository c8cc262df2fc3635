"""Carrying a controller's files to a worker that shares no disk with us."""

import hashlib
import sys
import tempfile
import threading
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from controllers.registry import BUILT_IN, find_class, is_policy
from ota_gym.files import atomic_write

Shipment = Mapping[str, bytes]  # by relative path

_importing = threading.Lock()


def pack_folder(folder: Path) -> dict[str, bytes]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def unpack_folder(files: Shipment, folder: Path) -> None:
    for name, content in files.items():
        with atomic_write(folder / name, "wb") as file:
            file.write(content)


def pack_controller(name: str) -> Shipment | None:
    """A training run's policy, or a module that is one file and is not installed. Workers must have all else."""
    if is_policy(name):
        from controllers.rl.policy import POLICY

        return {path.name: path.read_bytes() for path in Path(name).glob(POLICY)}
    if name in BUILT_IN:
        return None
    find_class(name)
    module = name.partition(":")[0]
    source = Path(getattr(sys.modules[module], "__file__", None) or "")
    is_loose = source.name == f"{module}.py" and not source.is_relative_to(sys.prefix)
    return {name: source.read_bytes()} if is_loose else None


def digest(shipment: Shipment) -> str:
    hashed = hashlib.sha256()
    for name, content in sorted(shipment.items()):
        hashed.update(name.encode() + hashlib.sha256(content).digest())
    return hashed.hexdigest()


@contextmanager
def unpacked(name: str, shipment: Shipment | None) -> Iterator[str]:
    """The name that the controller has on this machine."""
    if shipment is None:
        yield name
    elif name in shipment:
        # A worker outlives edits to the file, so each version is a module of its own.
        original, _, attributes = name.partition(":")
        module = types.ModuleType(f"{original}_{digest(shipment)[:12]}")
        with _importing:
            sys.modules[module.__name__] = module
            exec(compile(shipment[name], f"{original}.py", "exec"), module.__dict__)
        yield f"{module.__name__}:{attributes}"
    else:
        with tempfile.TemporaryDirectory(prefix="ota-policy-") as folder:
            unpack_folder(shipment, Path(folder))
            yield folder
