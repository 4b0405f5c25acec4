"""Whether each fit's stored set predicts its fitted values, for fits too slow for the tests.

python -m benchmarks.round_trip [FIT.toml ...]
"""

import sys

import calib
from tests.benches import ROOT
from tests.round_trip import SLOW, round_trip

for file in sys.argv[1:] or [ROOT / name for name in SLOW]:
    difference, marked = round_trip(calib.fit(file))
    print(f"{file}: a difference of {difference:.1g}, and {marked} rows outside the range")
