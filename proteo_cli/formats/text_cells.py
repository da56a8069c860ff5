"""A small table as cells of text, whether it came as text or as Parquet."""

import numpy as np

from proteo_cli.core.source import Source
from proteo_cli.tables.delimited import Delimited, HeaderTest, read_delimited
from proteo_cli.tables.store import is_parquet, read_table
from proteo_cli.tables.text import as_text


def read_cells(source: Source, is_header: HeaderTest) -> Delimited:
    """Parquet is turned to text too, so that its columns are found and checked in the same way."""
    if not is_parquet(source):
        return read_delimited(source, is_header)
    table = read_table(source)
    columns = [as_text(column.combine_chunks()) for column in table.columns]
    return Delimited(source.name, "\t", table.column_names, columns, np.arange(len(table)) + 1)
