"""A file becomes a table or a labelled matrix, and through ``_data`` entries."""

from .contents import Contents
from .files import name_of
from .read import read_cells, read_entries, read_file
