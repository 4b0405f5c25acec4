"""Records that calib cannot calibrate, beside one that it can. All are synthetic.

    python -m benchmarks.hopeless SEED

Each is 2 s at 2 kHz, and is fitted by MCMC with no starts, on one core.
"""

import sys
import time

from loky import ProcessPoolExecutor

import calib
from tests import rough


def seconds_for(name, seed):
    times, pressure = rough.wrong_record(name, 2.0, seed)
    spec = rough.fit_file(rough.table(times, pressure))
    spec["validation"] = {"tolerance": {"inlet_pressure": "5 %"}}
    began = time.process_time()
    found = calib.fit(spec, jobs=1).validation
    return time.process_time() - began, found


def main(seed=0):
    calib.fit(rough.rough_bench(0, "large")[1], "lsq")  # so that no record is charged the compiling
    with ProcessPoolExecutor() as pool:
        jobs = {name: pool.submit(seconds_for, name, int(seed)) for name in rough.RECORDS}
        usual = jobs["a true bench"].result()[0]
        for name, job in jobs.items():
            seconds, found = job.result()
            reason = found.reasons[0][:120] if found.reasons else ""
            print(
                f"{name}: {seconds:.0f} s, {seconds / usual:.1f} times; {found.verdict}. {reason}"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
