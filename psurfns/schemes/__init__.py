"""The time-stepping schemes: each fills the rows of its own system."""

from psurfns.schemes.base import Scheme
from psurfns.schemes.bdf2 import Bdf2
from psurfns.schemes.paper import Paper
from psurfns.schemes.sfem import Sfem

SCHEMES: dict[str, type[Scheme]] = {"bdf2": Bdf2, "paper": Paper, "sfem": Sfem}
