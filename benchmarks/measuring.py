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


def python_process(*arguments, cwd=None, watched=True, statuses=(0,)):
    """The seconds that it takes, and the peak of its and its workers' memory (PSS) in MB.

    Watching the memory takes a tenth of a core, which a close race cannot spare.
    """
    began, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, **quiet)
    while watched and process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        time.sleep(0.1)
    assert process.wait() in statuses, f"{arguments} ended with status {process.returncode}"
    return time.perf_counter() - began, peak / 1e6
