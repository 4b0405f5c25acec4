"""Running a fit file: fit and simulate."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calib.cli.options import expanded
from calib.cli.printing import BAD_INPUT, CRASHED, FAILED, emit, explain, say, warn
from calib.cli.progress import progress_bar
from calib.errors import InputError, counted, listing, located

if TYPE_CHECKING:
    from calib.runs.campaign import Outcome

Seed = Annotated[
    int, typer.Option(min=0, metavar="N", help="The same seed gives the same numbers.")
]


class Method(StrEnum):
    lsq = "lsq"
    mcmc = "mcmc"


def fit(
    fit_files: Annotated[list[Path], typer.Argument(metavar="FIT.toml...")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; results/NAME by default.")
    ] = None,
    method: Annotated[
        Method, typer.Option(help="mcmc runs least squares and then samples.")
    ] = Method.mcmc,
    seed: Seed = 0,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Cores to use; all by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of a Dask scheduler.")
    ] = None,
    records: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN", help='Fit each of these by itself, as in "units/*.csv". Repeatable.'
        ),
    ] = None,
    again: Annotated[
        bool, typer.Option("--again", help="Also redo fits that are finished.")
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Print all that the report says in words.")
    ] = False,
) -> None:
    """Calibrate. An interrupted run resumes, and a finished one is skipped."""
    from calib.present.sheets import aligned
    from calib.runs.campaign import Campaign
    from calib.runs.jobs import plan_jobs
    from calib.runs.provenance import Settings
    from calib.runs.workers import Workers

    planned = plan_jobs(*_fits_and_records(fit_files, records or []), out)
    rows, statuses, errors = {}, {0}, set()
    with Workers(jobs, scheduler, may_fork=True) as workers, progress_bar() as progress:
        campaign = Campaign(Settings(method.value, seed), workers, progress, again)
        try:
            for outcome in campaign.run(planned):
                statuses.add(_status(outcome))
                if isinstance(outcome.result, Exception) and str(outcome.result) not in errors:
                    errors.add(str(outcome.result))
                    warn(explain(outcome.result))
                if len(planned) > 1:
                    rows[outcome.job] = _row(outcome)
                    progress(f"{len(rows)} of {len(planned)} fits done", len(rows), len(planned))
        except KeyboardInterrupt:
            warn("Interrupted. Run the same command again to carry on.")
            raise
    if len(planned) == 1:
        _describe(outcome, verbose)
    else:
        headings = ["fit", "verdict", "worst held-out error", "notes"]
        say(aligned([headings, *(rows[job] for job in planned)]))
        if any(row[1] != "ERROR" for row in rows.values()):
            say(f"\nResults are under {planned[0].folder.parent}; `calib table` takes that folder.")
    raise typer.Exit(min(statuses - {0}, default=0))


def simulate(
    fit_file: Annotated[Path, typer.Argument(metavar="FIT.toml")],
    noise: Annotated[
        bool, typer.Option("--noise", help="Add the noise that [noise] states.")
    ] = False,
    seed: Seed = 0,
) -> None:
    """Run the model at the fixed and starting values; print CSV."""
    import numpy as np

    from calib.present.sheets.csv_file import as_csv
    from calib.setup.study import read_study
    from calib.uses.simulation import ASSUMED_NOISE, synthetic_record, without_noise_level

    study = read_study(fit_file, to_fit=False)
    with located(fit_file):
        table = synthetic_record(study, np.random.default_rng(seed) if noise else None)
    warn("These figures are synthetic: computed from the model, not measured.")
    if noise and (names := without_noise_level(study)):
        warn(f"Warning: no noise level for {', '.join(names)}, so {ASSUMED_NOISE:.0%} was taken.")
    if unsolved := int(table.isna().any(axis=1).sum()):
        warn(f"Warning: the model has no solution in {counted(unsolved, 'row')}, left empty.")
    emit(as_csv(table))


def _fits_and_records(files: list[Path], patterns: list[str]) -> tuple[list[Path], list[Path]]:
    if not patterns:
        return expanded(files), []
    # A shell fills in an unquoted pattern, and all but its first match arrive among the fit files.
    spilt = [file for file in files[1:] if file.suffix.lower() != ".toml"]
    matches = expanded([*map(Path, patterns), *spilt])
    records = [path for path in matches if not (path.is_dir() or path.name.startswith("~$"))]
    if not records:
        raise InputError(f'--records {patterns[0]}: name files in it, as in "units/*.csv".')
    if others := [path for path in matches if path not in records]:
        warn(f"Skipped folders and lock files: {listing(others)}.")
    return expanded([file for file in files if file not in spilt]), records


def _status(outcome: "Outcome") -> int:
    if isinstance(outcome.result, Exception):
        return BAD_INPUT if isinstance(outcome.result, InputError | OSError) else CRASHED
    return FAILED if outcome.result.validation.verdict == "failed" else 0


def _describe(outcome: "Outcome", verbose: bool) -> None:
    from calib.present.sheets import as_text
    from calib.present.summary import brief_summary, summary_of

    if isinstance(outcome.result, Exception):
        return
    if outcome.was_finished:
        warn("Skipped: this fit is finished and its inputs are unchanged. To redo it, add --again.")
    if outcome.resumed:
        warn("Resumed from the checkpoints of an interrupted run.")
    summary = (summary_of if verbose else brief_summary)(outcome.result)
    say("\n".join(summary.verdict))
    for warning in summary.decisive:
        warn(f"Warning: {warning}")
    say(f"\n{as_text(summary.body)}\n")
    for warning in summary.lesser:
        warn(f"Warning: {warning}")
    # A long summary has scrolled its first line away.
    verdict = outcome.result.validation.verdict.upper()
    say(f"Verdict: {verdict}.\nReport: {outcome.job.folder / 'report.html'}")


def _row(outcome: "Outcome") -> list[str]:
    from calib.present.validity import worst_held_out

    if isinstance(outcome.result, Exception):
        is_stale = (outcome.job.folder / "parameters.json").exists()
        cause = str(outcome.result).removeprefix(f"{outcome.job.fit_file}: ")
        return [outcome.job.name, "ERROR", "", "AN EARLIER RESULT REMAINS. " * is_stale + cause]
    validation = outcome.result.validation
    shares = worst_held_out(outcome.result).values()
    notes = ["synthetic"] * outcome.result.provenance.synthetic
    notes += [counted(len(validation.warnings), "warning")] * bool(validation.warnings)
    notes += ["skipped: finished earlier"] * outcome.was_finished
    notes += [finding.seen for finding in validation.findings[: bool(validation.reasons)]]
    verdict = validation.verdict.replace("failed", "FAILED")
    return [
        outcome.job.name,
        verdict,
        f"{100 * max(shares):.1f} %" if shares else "",
        ", ".join(notes),
    ]
