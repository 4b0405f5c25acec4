import subprocess
import sys


def f(head, c, n):
    if n > 2.2:  # the solver stops with an error for some trial values
        subprocess.run([sys.executable, "-c", "raise SystemExit(1)"], check=True)
    return {"flow": c * head**n}
