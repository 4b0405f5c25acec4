"""The names under which every layer knows NumPy's values."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Numeric = float | Array  # a number, a column or a batch, which broadcast against each other
Index = slice | Array  # some rows: by their places, or by a mask
