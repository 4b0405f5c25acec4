def f(head, c, n, gates):
    return {"flow": sum(c / 2 * head**n for _ in range(gates))}
