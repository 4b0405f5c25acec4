"""An injector's catalogue."""

from collections.abc import Mapping

from calib.model import DesignTable, Steps, Values

FLOWS = ("suction_flow", "motive_flow")
RATIOS = ("flow_ratio", "efficiency", "discharge_coefficient")


def tables(v: Values, tested: Mapping[str, tuple[float, float]]) -> list[DesignTable]:
    inlets = Steps(*tested.get("inlet_pressure", (v["inlet_pressure"],) * 2), 12)
    outlets = Steps(*tested.get("outlet_pressure", (0.0, 0.9 * inlets.high)), 11)
    ratios = RATIOS if "bore" in v else RATIOS[:-1]
    return [
        DesignTable(
            "Catalogue",
            {"inlet_pressure": inlets, "outlet_pressure": outlets},
            FLOWS,
            is_matrix=inlets.low < inlets.high and outlets.low < outlets.high,
        ),
        DesignTable(
            "Ratios h, q, η" + ", μ" * ("bore" in v),
            {"relative_head": Steps(0.1, 0.9, 9)},
            ("outlet_pressure", *ratios),
            solve="outlet_pressure",
            note="" if "bore" in v else "For μ, give bore in the fit file.",
        ),
        DesignTable(
            "Peak efficiency and shut-off",
            {"inlet_pressure": inlets._replace(about=6)},
            (),
            of_landmarks=True,
        ),
    ]
