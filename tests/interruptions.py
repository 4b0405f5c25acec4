"""Killing a fit in mid-run, and a Dask cluster on this machine."""

import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import calib
from tests.helpers import calib_process


def numbers(folder):
    return calib.load(folder).model_dump(exclude={"provenance"})


def remembered(out):
    return [*out.glob(".calib/checkpoints/*/*")]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def wait_for_tasks(process, out, tasks):
    wait_for(lambda: len(remembered(out)) >= tasks or process.poll() is not None)
    assert process.returncode is None, process.communicate()[1]


def interrupted(file, out, tasks, how):
    """What a fit has said, when it gets this signal with so many tasks done."""
    process = calib_process("fit", file, "--out", out, "--jobs", 2, preexec_fn=_heed_ctrl_c)
    wait_for_tasks(process, out, tasks)
    process.send_signal(how)
    said = process.communicate(timeout=60)[1]
    assert not (out / "parameters.json").exists()
    return said


def _heed_ctrl_c():
    """A shell's background job starts with it ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def cluster(folder):
    """A client, and the processes of its two workers."""
    from distributed import Client

    found = folder / "scheduler.json"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *shared, "--scheduler-file", found]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", "0")
        workers = [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_for(found.exists)
        client = stack.enter_context(
            Client(scheduler_file=str(found), timeout=60, set_as_default=False)
        )
        client.wait_for_workers(2, timeout=60)
        yield client, workers
