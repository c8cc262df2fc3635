"""The TNTP files of Transportation Networks for Research."""

from ota_gym.importers.tntp.reading import read_tntp

__all__ = ["read_tntp"]
