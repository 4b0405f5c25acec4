"""A regulator's characteristics, and its setting for a wanted flow."""

from collections.abc import Callable, Mapping

from calib.model import Array, DesignTable, Steps, Values

USUAL_RATIOS = (0.5, 1.0, 2.0, 3.0)  # k, of the drawn stream's area to the jet's
ALIKE = 0.05  # a usual ratio this near the device's own is left out
DEEPEST = 20  # h, down to which a well level is sought


def tables(
    evaluate: Callable[[Values], dict[str, Array]],
    v: Values,
    tested: Mapping[str, tuple[float, float]],
) -> list[DesignTable]:
    """The design tables, for well levels up to the downstream one, where h = 0."""
    upstream, downstream, chamber = v["upstream_level"], v["downstream_level"], v["chamber_area"]
    own = chamber / v["nozzle_area"] - 1
    ratios = [k for k in USUAL_RATIOS if chamber / (1 + k) <= v["pipe_area"]]
    ratios = sorted([own, *(k for k in ratios if abs(k / own - 1) > ALIKE)])

    def most(**changes: float) -> tuple[float, float]:
        flows = evaluate({**v, "well_level": downstream, **changes})
        return float(flows["injected_flow"]), float(flows["injected_flow"] / flows["motive_flow"])

    upstreams = Steps(*tested.get("upstream_level", (upstream, upstream)), 5)
    largest_ratio = max(most(nozzle_area=chamber / (1 + k))[1] for k in ratios)
    solve = f"well_level={downstream - DEEPEST * (upstreams.high - downstream)}..{downstream}"
    return [
        DesignTable(
            "Relative head h against the injection ratio u, for each area ratio k",
            {
                "injection_ratio": Steps(0, largest_ratio, 14),
                "area_ratio": ratios,
                "upstream_level": [upstream],
                "downstream_level": [downstream],
            },
            ("relative_head",),
            solve,
            is_matrix=True,
            note="Another k is another nozzle in the same chamber, with the same loss "
            "coefficients. At u = 0, h is the shut-off head.",
        ),
        DesignTable(
            "The well level for a wanted injected flow",
            {
                "injected_flow": Steps(0, most(upstream_level=upstreams.high)[0], 11),
                "upstream_level": upstreams,
                "downstream_level": [downstream],
            },
            ("well_level",),
            solve,
            is_matrix=True,
            note="Nothing is injected at any level below that for zero flow.",
        ),
    ]
