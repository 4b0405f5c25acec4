import numpy as np
import pytest
from pytest import approx

import calib
from calib.present.equations import statement_of
from calib.present.sheets import as_text
from calib.present.summary import brief_summary
from calib.uses.compare import compare
from tests.benches import FITS, FLUME
from tests.helpers import quick_fit, shipped_spec

SIZES = ("0.75in", "1in", "1.5in")


def held_out(result, output):
    return [e.held_out / e.largest for e in result.validation.errors if e.output == output]


def test_sangers_jet_pumps(shipped):
    result = shipped("jet-pump")
    suction, mixing = (result.parameters[name] for name in ("zeta_suction", "zeta_mixing"))
    assert (suction.value, suction.sd, mixing.value, mixing.sd) == approx(
        (0.1065, 0.0682, 0.2296, 0.0433), abs=5e-5
    )
    assert result.covariance.matrix[0][1] / (suction.sd * mixing.sd) == approx(-0.973, abs=5e-4)
    (error,) = result.validation.errors
    assert (error.fit, error.held_out) == (approx(0.1925, abs=5e-5), approx(0.258, abs=5e-4))
    assert (result.validation.verdict, result.sampling) == ("validated", None)
    assert result.parameters["zeta_nozzle"].default


@pytest.mark.parametrize("name", ["jet-pump", "regulator"])
def test_what_is_stated_of_a_bench_only_widens_its_intervals(shipped, name):
    exact, stated = shipped(name), calib.fit(FITS / f"{name}.toml", "lsq", jobs=1)
    assert stated.validation.verdict == "validated"
    for coefficient in exact.covariance.names:
        narrow, wide = (each.parameters[coefficient] for each in (exact, stated))
        assert wide.value == approx(narrow.value, abs=wide.sd)
        assert wide.sd > 1.005 * narrow.sd


def test_a_drifts_knots_are_named_and_not_written_out():
    statement = statement_of(calib.load(FITS.parent / "reports" / "feed-system-drift.json"))
    assert "tank_knot1" in statement.assumptions[-1]
    assert not any("tank_knot" in line.text for line in statement.lines)


def test_a_runnable_export_states_its_held_out_error(shipped):
    # 0.258 m, as in test_sangers_jet_pumps, of a largest head of 41.7 ft
    assert "0.258 m, or 2 % of the largest" in shipped("jet-pump").export("python", runnable=True)


def test_the_regulator(shipped):
    result = shipped("regulator", "mcmc")
    for name in ("zeta_nozzle", "zeta_port", "zeta_chamber"):
        assert result.parameters[name].value == approx(
            FLUME[name], abs=3 * result.parameters[name].sd
        )
    assert (result.validation.verdict, result.provenance.synthetic) == ("validated", True)


def test_the_demo_fits_one_screen_and_has_few_doubts(shipped, saved):
    result = shipped("injector", "mcmc")
    assert held_out(result, "suction_flow") == approx([0.147, 0.099, 0.090], abs=0.02)
    assert sum(p.status in ("weak", "at_bound") for p in result.parameters.values()) <= 2
    brief = brief_summary(result)
    assert len(" ".join([*brief.verdict, *brief.decisive, as_text(brief.body)]).split()) < 250
    page = (saved("injector") / "report.html").read_text(encoding="utf-8")
    first, _, rest = page.partition("</section>")
    assert all(x in first for x in ("Venturi injectors", "with reservations", "Checked by"))
    assert "<msqrt>" in rest.partition('class="appendix"')[0]


@pytest.mark.long
def test_the_injectors_each_by_itself(shipped):
    result = shipped("injector-each-size", "mcmc")
    assert any("would serve every size" in f.cure for f in result.validation.findings)
    assert (result.validation.verdict, result.sampling.converged) == ("validated", True)
    assert held_out(result, "suction_flow") == approx([0.147, 0.099, 0.090], abs=0.003)
    assert all(0.018 < share < 0.026 for share in held_out(result, "motive_flow"))
    nozzles = [result.parameters[f"nozzle_diameter[{size}]"].value for size in SIZES]
    assert nozzles == approx([4.46e-3, 7.46e-3, 10.02e-3], abs=1.5e-5)
    statuses = [
        result.parameters[n].status for n in ("area_ratio[0.75in]", "knee[0.75in]", "knee[1in]")
    ]
    assert statuses == ["weak", "at_bound", "at_bound"]
    assert result.provenance.records[0].rows_left_out == 10

    rows = result.residuals.query("abs(in_sds) > 3")
    assert {outlier.row for outlier in result.validation.outliers} == set(rows.row)
    assert set(np.round(rows["inlet_pressure [Pa]"] / 101325, 2)) == {0.35, 1.0}


@pytest.mark.long
def test_the_table_as_printed_gives_the_same_calibration(shipped):
    clean, printed = shipped("injector", "mcmc"), shipped("injector-as-printed", "mcmc")
    for name in clean.covariance.names:
        assert printed.parameters[name] == clean.parameters[name]
    assert "Columns not used" not in str(printed)  # each size's columns are read by its own block
    for ours, theirs in zip(printed.validation.errors, clean.validation.errors, strict=True):
        assert ours.model_dump(exclude={"where"}) == theirs.model_dump(exclude={"where"})  # атм


@pytest.mark.long
def test_the_full_injector_model_beats_the_textbook(shipped):
    spec = shipped_spec("injector-each-size")
    spec["parameters"] |= {"coupling": 1, "knee": 200}
    textbook = quick_fit(spec)
    assert held_out(textbook, "suction_flow") == approx([0.19, 0.12, 0.12], abs=0.006)
    assert max(held_out(textbook, "motive_flow")) > 0.05
    best, other = compare({"textbook": textbook, "full": shipped("injector-each-size", "mcmc")})
    assert best.name == "full"
    assert other.aic - best.aic > 10
    assert best.held_out["suction_flow"] < other.held_out["suction_flow"]
