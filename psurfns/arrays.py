"""The array types of our annotations. Docstrings give the shapes."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Operator: TypeAlias = Callable[[Array], Array]
