import contextlib
import subprocess
import sys
import time

import psutil


def best_time(function, repeats=5):
    """The least of several timings, in seconds, after one call to warm up."""
    function()
    timings = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        timings.append(time.perf_counter() - began)
    return min(timings)


def python_process(*arguments):
    """The seconds that it takes, and the peak of its and its workers' memory (PSS) in MB."""
    began, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen([sys.executable, *map(str, arguments)], **quiet)
    while True:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        with contextlib.suppress(psutil.TimeoutExpired):
            status = process.wait(0.2)
            assert status == 0, f"{arguments} ended with status {status}"
            return time.perf_counter() - began, peak / 1e6
