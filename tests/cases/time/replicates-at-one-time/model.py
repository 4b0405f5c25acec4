from scipy.integrate import solve_ivp


def f(time, start_level, k):
    found = solve_ivp(
        lambda t, h: -k * h, (0, time[-1]), [start_level], t_eval=time, rtol=1e-9, atol=1e-12
    )
    return {"level": found.y[0]}
