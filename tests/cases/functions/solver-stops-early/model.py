from scipy.integrate import solve_ivp


def f(time, start_level, k):
    """Torricelli draining. If the tank runs dry the solver stops, and returns fewer times."""

    def dry(t, h):
        return h[0] - 1e-6

    dry.terminal = True
    found = solve_ivp(
        lambda t, h: -k * abs(h) ** 0.5,
        (0, time[-1]),
        [start_level],
        t_eval=time,
        events=dry,
        rtol=1e-8,
        atol=1e-12,
    )
    return {"level": found.y[0]}
