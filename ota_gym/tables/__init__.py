"""The one place where users' text files and tables are read, in the forms in which people really save them."""

from ota_gym.tables.dialect import Dialect
from ota_gym.tables.names import NameIndex, suggestion, tidy
from ota_gym.tables.table import Table, read_table
from ota_gym.tables.text import Text, read_text
from ota_gym.tables.times import parse_clock

__all__ = [
    "Dialect",
    "NameIndex",
    "Table",
    "Text",
    "parse_clock",
    "read_table",
    "read_text",
    "suggestion",
    "tidy",
]
