"""Many contracts and scenarios at once: from a table's rows to a table of premiums."""

from ..files.limits import MAX_ROWS
from .book import OK, price_book
from .columns import BookWarning, column_names
from .scenarios import sweep
from .terms import read_contracts, terms_in

__all__ = [
    "MAX_ROWS",
    "OK",
    "BookWarning",
    "column_names",
    "price_book",
    "read_contracts",
    "sweep",
    "terms_in",
]
