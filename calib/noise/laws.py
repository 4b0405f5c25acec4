"""The laws of a reading's error."""

from typing import Literal

TailsName = Literal["normal", "heavy"]
