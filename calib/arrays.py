"""The name under which every layer knows a NumPy array."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
