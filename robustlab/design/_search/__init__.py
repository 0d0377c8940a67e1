"""Searching for a design, by sampling or on a surrogate."""

from robustlab.design._search._nsga import front_rows, moments, search_front
from robustlab.design._search._rare_search import search_for_rare
from robustlab.design._search._sampling import search_by_sampling
from robustlab.design._search._scores import target
from robustlab.design._search._surrogate import SurrogateSearch
from robustlab.design._search._tails import least_size
from robustlab.design._search._task import Incumbent, Task, read_start, search_budget

__all__ = [
    "Incumbent",
    "SurrogateSearch",
    "Task",
    "front_rows",
    "least_size",
    "moments",
    "read_start",
    "search_budget",
    "search_by_sampling",
    "search_for_rare",
    "search_front",
    "target",
]
