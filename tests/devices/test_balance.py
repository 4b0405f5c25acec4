import numpy as np
import pytest
from fluids.jet_pump import liquid_jet_pump_ancillary, liquid_jet_pump_pressure_ratio
from pytest import approx

from calib.devices.shared import BALANCE, PLACES_OF_LOSS, POWER, SPEEDS
from calib.formulas.equations import Equations, Solver
from calib.model import GRAVITY

EQUATIONS = Equations.read(BALANCE, SPEEDS, POWER)


class Balance:
    """The shared equations, with the steps that a device would supply given as numbers."""

    def __init__(self, k, Z1, Z0, K, j=1.0, C=1.0):
        self.k, self.Z1, self.Z0, self.K, self.j, self.C = k, Z1, Z0, K, j, C

    def steps(self, *names, **given):
        values = vars(self) | given
        return list(Solver(EQUATIONS, values, names)(values).values())

    def lift(self, r):
        return self.steps("lift", r=r)[0]

    def drive(self, r):
        return self.steps("drive", r=r)[0]

    def speeds(self, H1, H0):
        return self.steps("v1", "v0", H1=H1, H0=H0)


def characteristic(balance, u):
    lift, drive = balance.steps("lift", "drive", r=u / balance.k)
    return lift / (drive - lift)


def random_balances(count=200):
    random = np.random.default_rng(1)
    for _ in range(count):
        k, Z1, Z0, K = random.uniform([0.2, 1, 1, 1.05], [5, 1.5, 2, 2.2])
        yield Balance(k, Z1, Z0, K), random


def test_equals_the_fluids_library():
    for plain, random in random_balances():
        C, r, outlet_over_chamber = random.uniform([0.8, 0.05, 1], [1.4, 0.5, 3])
        d_nozzle, d_mixing = 0.01, 0.01 * np.sqrt(1 + plain.k)
        losses = plain.K - 1
        balance = Balance(plain.k, plain.Z1, plain.Z0, plain.K + outlet_over_chamber**-2, 1, C)
        Qp = 1e-3
        Qs = Qp * plain.k * r
        jet = 1000 / 2 * (Qp / (np.pi / 4 * d_nozzle**2)) ** 2
        common = {"rhop": 1000, "rhos": 1000 * C, "Kp": plain.Z1 - 1, "Ks": plain.Z0 - 1}
        common |= {"d_nozzle": d_nozzle, "d_mixing": d_mixing, "Qp": Qp, "Qs": Qs, "P2": 0}
        P1 = liquid_jet_pump_ancillary(**common)
        P5 = liquid_jet_pump_pressure_ratio(
            **common, Km=losses / 2, Kd=losses / 2, P1=P1, nozzle_retracted=False,
            d_diffuser=d_mixing * np.sqrt(outlet_over_chamber),
        )["P5"]  # fmt: skip
        assert balance.drive(r) == approx(P1 / jet, abs=1e-12)
        assert balance.lift(r) == approx(P5 / jet, abs=1e-12)


def test_equals_the_papers_closed_form():
    drawing = 0
    for balance, random in random_balances():
        (a, b), Z1, Z0, K = balance.steps("a", "b"), balance.Z1, balance.Z0, balance.K
        H1 = random.uniform(0.2, 3)
        H0 = H1 * random.uniform(0, 0.4)
        v1, v0 = balance.speeds(H1, H0)
        if v0 > 0:
            drawing += 1
            m = (2 * b - K * b**2) / Z0
            A, B = Z1 * (1 - m) - 2 * a + K * a**2, 2 * K * a * b / np.sqrt(Z0)
            C = 2 * GRAVITY * (H1 - H0 - m * H1)
            middle, lead = 2 * GRAVITY * H1 * B**2 - 2 * A * C, B**2 * Z1 - A**2
            assert v1**2 == approx((middle + np.sqrt(middle**2 + 4 * lead * C**2)) / (2 * lead))
    assert drawing > 100


def test_losses_add_up_to_the_power_spent():
    for balance, random in random_balances():
        r = random.uniform(0, 0.6)
        lift, drive = balance.lift(r), balance.drive(r)
        spent = drive - lift - balance.k * r * lift
        assert sum(balance.steps(*PLACES_OF_LOSS, r=r)) == approx(spent, abs=1e-12)


def test_the_closed_branch_joins_the_drawing_one():
    for balance, _ in random_balances(20):
        edge = balance.lift(0) / balance.Z1
        (drawing, closed), (trickle, none) = balance.speeds(1.0, edge + np.array([-1e-9, 1e-9]))
        assert drawing == approx(closed, rel=1e-7)
        assert trickle > 0
        assert none == 0


@pytest.mark.parametrize(("inlet", "outlet"), [(1, 1), (1, 2), (-1, -2), (0, -1), (1, -50)])
def test_no_solution_is_never_a_number(inlet, outlet):
    with np.errstate(all="ignore"):
        speeds = Balance(1.0, 1.0, 1.0, 1.0).speeds(np.float64(inlet), np.float64(outlet))
    assert np.isnan(speeds).all()


def test_the_papers_ideal_regulator():
    ideal = Balance(k=1.0, Z1=1.0, Z0=1.0, K=2.0)
    assert characteristic(ideal, 0.0) == approx(1)
    assert characteristic(ideal, np.sqrt(2) - 1) == approx(0, abs=1e-14)
    # The paper's flume points reach h = 0.7 and u = 0.37.
    assert characteristic(ideal, 0.0) > 0.7
    assert characteristic(ideal, 0.37) > 0.05


def test_the_injector_papers_operating_point():
    balance, q = Balance(k=2.0, Z1=1.05, Z0=1.1, K=1.2), np.linspace(0, 1.2, 1201)
    h = balance.lift(q / 2) / balance.drive(q / 2)
    efficiency = q * h / (1 - h)
    assert h[600] == approx(0.364, abs=5e-4)
    assert efficiency[600] == approx(0.35, abs=0.01)
    assert q[efficiency.argmax()] == approx(0.78, abs=0.01)
