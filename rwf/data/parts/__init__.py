"""A table that is read a part at a time, so that memory does not grow with its rows.

`sources` says whether an input is long, and copies any that is not Parquet to Parquet once, as `text` does for
delimited text. `batches` reads a sample by the rules of a whole table, and then every batch as that sample was read.
"""
