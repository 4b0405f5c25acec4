import sys


def f(head, c, n):
    if n > 2.2:
        sys.exit()
    return {"flow": c * head**n}
