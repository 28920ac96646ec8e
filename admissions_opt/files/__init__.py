"""Tables as they are published, and results as files."""

from .reading import read_table
from .writing import atomic, write_table

__all__ = ["atomic", "read_table", "write_table"]
