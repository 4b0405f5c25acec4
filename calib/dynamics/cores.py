"""How many cores a model may use for one batch. A worker of a pool sets it to one."""

import os
from contextvars import ContextVar

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
batch_cores: ContextVar[int] = ContextVar("batch_cores", default=CORES)
