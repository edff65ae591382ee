"""Tables as people save them, read into the numbers that the engines use.

`formats` and `objects` give a `RawTable` or a `Matrix`; for text and sheets, `layout` finds the table and `numbers`
reads its cells. `choosing` then picks the columns, and `assembly` the rows. `streaming` applies the same steps to
rows as they arrive, and `parts` to a table that is too long for memory.
"""

from rwf.data.reader import read_new_rows, read_table
from rwf.data.settings import DataSettings
from rwf.data.table import Table

__all__ = ["DataSettings", "Table", "read_new_rows", "read_table"]
