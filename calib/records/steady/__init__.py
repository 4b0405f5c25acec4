"""The plateaus of a logger's file, from bare numbers.

channels (drop-outs, spikes and noise) → pieces (level or sloping) → plateaus → their means' errors.
"""

from calib.records.steady.plateaus import SHORTEST, find_plateaus
from calib.records.steady.standard_errors import standard_errors

__all__ = ["SHORTEST", "find_plateaus", "standard_errors"]
