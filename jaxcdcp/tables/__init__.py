"""A catastrophe model's output, and the models that are made from it. All of it is in NumPy."""

from .base import AbstractTable
from .event_table import EventTable
from .sizes import MOST_EVENTS_WITH_DEVIATIONS
from .year_table import YearTable

__all__ = ["MOST_EVENTS_WITH_DEVIATIONS", "AbstractTable", "EventTable", "YearTable"]
