import contextlib
import subprocess
import sys
import threading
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


def python_process(*arguments, cwd=None):
    """The seconds that it takes, and the peak of its and its workers' memory (PSS) in MB."""
    began, peaks, has_ended = time.perf_counter(), [0], threading.Event()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, **quiet)

    def watch(parent):
        while not has_ended.wait(0.1):
            with contextlib.suppress(psutil.Error):
                family = [parent, *parent.children(recursive=True)]
                peaks.append(sum(member.memory_full_info().pss for member in family))

    threading.Thread(target=watch, args=[psutil.Process(process.pid)]).start()
    status = process.wait()
    has_ended.set()
    assert status == 0, f"{arguments} ended with status {status}"
    return time.perf_counter() - began, max(peaks) / 1e6
