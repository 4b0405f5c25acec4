# distutils: language = c++
# cython: boundscheck=False, wraparound=False, cdivision=True
"""tests/plain_feed.py for CyRK at its fastest: right-hand side, events and driver all compiled."""

from libc.math cimport exp, fabs, fmax, fmin, log
from libcpp.vector cimport vector

from CyRK cimport CySolverResult, Event, ODEMethod, PreEvalFunc, cysolve_ivp_noreturn

import numpy as np

cdef double B1, B2, T_K, n1, n2, nT, fade, p_br, x_ref, V_ref, V_br, J1, J2, a1, a2, rho
cdef double tank, sink, curve, pump_rise, head_drop, start, top, end, peak


cdef inline double piston(double t) noexcept nogil:
    return peak * fmax(0, fmin((t - start) / (top - start), (end - t) / (end - top)))


cdef inline void lines(double* dy, double* y, double V) noexcept nogil:
    dy[1] = (tank - y[0] - a1 * y[1] * fabs(y[1])) / J1
    V /= V_br
    dy[2] = (y[0] + pump_rise * (1 - head_drop * V * V) - sink - a2 * y[2] * fabs(y[2])) / J2


cdef void free(double* dy, double t, double* y, char* args, PreEvalFunc pre) noexcept nogil:
    cdef double z = fmax(y[0] - p_br, 1) / x_ref, log_z = log(z), power = exp(n1 * log_z)
    cdef double R2 = B1 * power * T_K * exp(-nT * log_z) / rho
    cdef double R1 = B2 * exp(n2 * log_z - fade * (z - 1)) - R2
    lines(dy, y, V_ref * z / power)
    dy[0] = -B1 * power / rho * (y[1] - y[2] + piston(t)) + R1 * dy[1] + R2 * dy[2]
    dy[0] /= 1 + R2 * (n1 - nT) / (z * x_ref) * (y[1] - y[2])
    dy[3] = 0


cdef void choked(double* dy, double t, double* y, char* args, PreEvalFunc pre) noexcept nogil:
    lines(dy, y, V_ref * exp((1 - n1) * log(fmax(y[0] - p_br, 1) / x_ref)) + y[3])
    dy[0] = 2 * curve * y[1] * dy[1]
    dy[3] = (y[2] - y[1] - piston(t)) / rho


cdef double chokes(double t, double* y, char* args) noexcept nogil:
    return y[0] - curve * y[1] * y[1]


cdef double recovers(double t, double* y, char* args) noexcept nogil:
    return y[3]


def prepare(c):
    global B1, B2, T_K, n1, n2, nT, fade, p_br, x_ref, V_ref, V_br, J1, J2, a1, a2, rho
    global tank, sink, curve, pump_rise, head_drop, start, top, end, peak
    B1, B2, T_K, fade, rho = c.B1, c.B2, c.T_K, c.B2_fade, c.density
    n1, n2, nT, p_br = c.B1_exponent, c.B2_exponent, c.T_K_exponent, c.breakdown_pressure
    a1, a2, pump_rise, head_drop = c.feed_resistance, c.discharge_resistance, c.pump_rise, c.head_drop
    x_ref, V_ref, V_br, J1, J2, tank, sink, curve = c.x_ref, c.V_ref, c.V_br, c.J1, c.J2, c.tank, c.sink, c.curve
    (start, top, end), peak = c.corners, c.pulse1_peak


def inlet_pressure(double[::1] times, vector[double] y, double rtol, bint eighth_order):
    cdef double[::1] pressure = np.empty(len(times))
    cdef CySolverResult* leg = new CySolverResult(ODEMethod.DOP853 if eighth_order else ODEMethod.RK45)
    cdef vector[double] wanted, rtols = [rtol] * 4, atols = [1e4 * rtol, rtol, rtol, 1e-5 * rtol]
    cdef vector[Event] events
    cdef vector[char] no_args
    cdef double t = times[0], until, goal
    cdef bint is_choked = False
    cdef Py_ssize_t done = 0, k, count = len(times)
    for until in (start, top, end, times[count - 1]):
        while t < until:
            goal = fmin(until, t + 0.1) if t > end else until
            wanted.clear()
            k = done
            while k < count and times[k] < goal:
                wanted.push_back(times[k])
                k += 1
            wanted.push_back(goal)
            events.clear()
            events.push_back(Event(recovers if is_choked else chokes, 1, -1))
            cysolve_ivp_noreturn(
                leg, choked if is_choked else free, t, goal, y, rtol, rtol, no_args, 0, 0, 2000,
                False, wanted, NULL, events, rtols, atols,
            )
            if leg.event_terminated:
                t, is_choked = leg.event_times[0][0], not is_choked
            else:
                t = goal
            k = 0
            while done < count and times[done] < t:
                pressure[done] = leg.solution[4 * k]
                done, k = done + 1, k + 1
            for k in range(4):
                y[k] = leg.event_states[0][k] if leg.event_terminated else leg.solution[4 * (leg.size - 1) + k]
            if leg.event_terminated:
                y[0], y[3] = curve * y[1] * y[1], 0
    pressure[count - 1] = y[0]
    del leg
    return np.asarray(pressure)
