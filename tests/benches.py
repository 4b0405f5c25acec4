"""The reference devices, in SI, and where the shipped files are."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
DATASETS, FITS = ROOT / "datasets", ROOT / "fits"

FLUME = {
    "temperature": 288.15, "pipe_area": 0.01, "pipe_length": 1.0, "nozzle_area": 0.005,
    "port_area": 0.005, "chamber_area": 0.01, "chamber_length": 0.6, "roughness": 1e-5,
    "zeta_entry": 0.5, "zeta_expansion": 0.1,
    "zeta_nozzle": 0.08, "zeta_port": 0.45, "zeta_chamber": 0.04,
}  # fmt: skip
VENTURI = {
    "nozzle_diameter": 7.5e-3, "area_ratio": 0.17, "coupling": 0.35, "limit_area": 6.2e-6,
    "zeta_nozzle": 0.05, "zeta_suction": 0.1, "zeta_mixing": 0.14, "knee": 8.0,
}  # fmt: skip
PUMP = {
    "B1": -1e10, "B2": -55.5e3, "T_K": 5e-3, "tau_K": 0.0,
    "B1_exponent": 1.5, "B2_exponent": 2.3, "T_K_exponent": 1.4, "B2_fade": 0.7,
    "reference_pressure": 40e3, "reference_flow": 5.0, "breakdown_pressure": 2e3,
    "choke_pressure": 29e3, "pump_rise": 3.2e6, "head_drop": 0.07, "pump_inertance": 2000.0,
    "inducer_diameter": 0.047, "hub_diameter": 0.013, "inducer_pitch": 0.032, "density": 1000.0,
    "feed_length": 0.91, "feed_bore": 0.055, "feed_resistance": 200.0,
    "discharge_resistance": 1.25e5, "discharge_inertance": 15000.0, "initial_flow_offset": 0.1,
}  # fmt: skip
PULSE = {"pulse1_start": 0.5, "pulse1_peak": 1.0, "pulse1_length": 0.1, "pulse1_rise": 0.5}
HARD = PUMP | PULSE
FEED_CASES = {
    "small": PUMP,
    "hard": HARD,
    "quench": HARD | {"pulse2_start": 2.27, "pulse2_peak": 1.0, "pulse2_length": 0.1},
    "every-term": PUMP | {
        "tau_K": 2e-4, "breakdown_slope": 300.0, "backflow_inertance": 40.0, "choke_pressure": 32e3,
        "steady_pressure": 42e3, "steady_flow": 5.05, "density": 998.0,
        "initial_pressure_offset": 1e3,
        "pulse1_start": 0.4, "pulse1_peak": 0.9, "pulse1_length": 0.08, "pulse1_rise": 0.3,
    },
}  # fmt: skip

# Labels that mean something in HTML, a spreadsheet, C, LaTeX or a namelist.
HOSTILE = [
    "<script>alert(1)</script>",
    "=SUM(A1)",
    "*/ /* ??/",
    "50%_a",
    "$x^$ \\",
    "_50 a",
    "л|1/2\"'&calib_parameters",
]
