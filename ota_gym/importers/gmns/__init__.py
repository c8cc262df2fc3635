"""The General Modeling Network Specification, and the dialects of osm2gmns, grid2demand, DTALite and Path4GMNS."""

from ota_gym.importers.gmns.reading import read_gmns

__all__ = ["read_gmns"]
