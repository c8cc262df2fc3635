"""Output folders. Each states its kind, lists the files that it owns, and is locked while it is written."""

from ota_gym.folders.lock import locked as locked
from ota_gym.folders.lock import scratch_of as scratch_of
from ota_gym.folders.owning import MANIFEST as MANIFEST
from ota_gym.folders.owning import SUMMARY as SUMMARY
from ota_gym.folders.owning import Kind as Kind
from ota_gym.folders.owning import adopt as adopt
from ota_gym.folders.owning import check_output as check_output
from ota_gym.folders.writing import claimed as claimed
from ota_gym.folders.writing import replacing as replacing
from ota_gym.folders.writing import uninterrupted as uninterrupted
