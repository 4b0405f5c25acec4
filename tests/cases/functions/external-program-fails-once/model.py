import subprocess


def f(head, c, n):
    if n > 2.2:  # the solver stops with an error for some trial values
        subprocess.run(["false"], check=True)
    return {"flow": c * head**n}
