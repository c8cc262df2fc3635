"""Road networks and trip tables, in TNTP, GMNS or SUMO files, as scenarios."""

from ota_gym.importers.city import ImportedCity, import_city
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.saving import IMPORT_ENTRIES, save_import

__all__ = ["IMPORT_ENTRIES", "ImportOptions", "ImportedCity", "import_city", "save_import"]
