import functools

from helper import base

f = functools.partial(base, width=1.0)
