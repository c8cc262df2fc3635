"""Output folders. Each states its kind, lists the files that it owns, and is locked while it is written."""

from ota_gym.folders.lock import locked, scratch_of
from ota_gym.folders.owning import MANIFEST, SUMMARY, Kind, adopt, check_output
from ota_gym.folders.writing import claimed, replacing

__all__ = ["MANIFEST", "SUMMARY", "Kind", "adopt", "check_output", "claimed", "locked", "replacing", "scratch_of"]
