"""Tables as people save them, read into the numbers that the engines use."""

from rwf.data.reader import read_new_rows, read_table
from rwf.data.settings import DataSettings
from rwf.data.table import Table

__all__ = ["DataSettings", "Table", "read_new_rows", "read_table"]
