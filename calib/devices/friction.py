"""Darcy's friction factor λ for a full round pipe."""

from typing import Any

import numpy as np

from calib.formulas.functions import LAMINAR_BELOW, TURBULENT_ABOVE
from calib.model import NON_NEGATIVE, Quantity

ROUGHNESS = Quantity("roughness", "m", "wall roughness", NON_NEGATIVE, (0.0, 5e-3), 1e-5)


def friction_factor(reynolds: Any, relative_roughness: Any) -> Any:
    """64/Re when laminar, Colebrook's law when turbulent, and a smooth join (ours) between."""
    turbulent = _colebrook(np.maximum(reynolds, LAMINAR_BELOW), relative_roughness)
    share = np.clip((reynolds - LAMINAR_BELOW) / (TURBULENT_ABOVE - LAMINAR_BELOW), 0, 1)
    weight = share**2 * (3 - 2 * share)
    return weight * turbulent + (1 - weight) * 64 / reynolds


def _colebrook(reynolds: Any, relative_roughness: Any) -> Any:
    """1/√λ = −2·log10(ε/3.7 + 2.51/(Re·√λ)), solved exactly by Wright's ω, on whole arrays."""
    from scipy.special import wrightomega

    c = 2 / np.log(10)
    viscous = c * 2.51 / reynolds
    omega = wrightomega(relative_roughness / 3.7 / viscous - np.log(viscous))
    return 1 / (c * np.log(viscous * omega)) ** 2
