def f(head, c, n):
    c, n = float(f"{c:.5g}"), float(f"{n:.5g}")  # as written to an input deck
    return {"flow": c * head**n}
