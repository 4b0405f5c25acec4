"""Many fits, each into a folder of its own. One that goes wrong does not stop the rest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from traceback import format_exc
from typing import Any

from calib.errors import InputError
from calib.files import guarding_inputs
from calib.inference.tasks import in_turn
from calib.runs.calibration import calibrate
from calib.runs.checkpoints import Checkpoints, Progress
from calib.runs.folder import WORK, claimed, is_whole, publish, refuse_strangers
from calib.runs.jobs import Job
from calib.runs.parameter_set import ParameterSet, load
from calib.runs.provenance import Settings, provenance
from calib.runs.result import result_files
from calib.runs.workers import Call, Workers, is_compiled
from calib.setup.study import Study, read_study

DRAWING = ("calib.present.report.figures", "matplotlib.backends.backend_svg")


@dataclass(frozen=True)
class Outcome:
    job: Job
    result: ParameterSet | Exception
    was_finished: bool = False  # by an earlier run
    resumed: bool = False


@dataclass(frozen=True)
class Campaign:
    settings: Settings
    workers: Workers
    progress: Progress
    again: bool = False  # even if finished

    def run(self, jobs: list[Job]) -> Iterator[Outcome]:
        """A few fits share the workers in turn. Of many, each worker takes whole ones."""
        if len(jobs) < 2 * self.workers.count or self.workers.count == 1:
            yield from map(self._in_steps, jobs)
        else:
            yield from self._as_wholes(jobs)

    def _in_steps(self, job: Job) -> Outcome:
        try:
            study = read_study(job.fit_file, job.record)
            with claimed(job.folder):
                if finished := self._finished(job, study):
                    return finished
                refuse_strangers(job.folder)  # before the work, and not after it
                self.workers.may_fork &= not study.users_model
                if is_compiled(study.problem):  # its tasks go to threads, so forks need only draw
                    self.workers.fork_now(DRAWING)
                fingerprint = provenance(study, self.settings).fingerprint
                run = Checkpoints(
                    job.folder / WORK / "checkpoints", fingerprint, self.workers, self.progress
                )
                result = calibrate(study, self.settings, run)
                self.progress("Drawing the report", 0, 1)
                files = result_files(result, self._draw)
                self.workers.rest()
                publish(job.folder, files)
                run.clear()
            return Outcome(job, result, resumed=run.resumes)
        except Exception as error:
            return Outcome(job, error)

    def _draw(
        self, stage: str, task: Callable[..., Any], arguments: Sequence[tuple[object, ...]]
    ) -> list[Any]:
        """Figures are not worth starting processes for, but those that run may share them."""
        run = self.workers.run if self.workers.are_running else in_turn
        return run(stage, task, arguments)

    def _as_wholes(self, jobs: list[Job]) -> Iterator[Outcome]:
        """Records are read here and results written here, so workers need no disk."""
        settled: list[Outcome] = []
        sent: list[Job] = []

        def calls() -> Iterator[Call]:
            for job in jobs:
                try:
                    study = read_study(job.fit_file, job.record)
                    self.workers.may_fork &= not study.users_model
                    finished = self._finished(job, study)
                except Exception as error:
                    finished = Outcome(job, error)
                if finished:
                    # Without its draws, so that memory does not grow with the campaign.
                    settled.append(_lightened(finished))
                else:
                    sent.append(job)
                    yield _whole_fit, (study, self.settings)

        for number, files in self.workers.completed(calls(), len(jobs)):
            yield self._published(sent[number], files)
        yield from settled

    def _published(self, job: Job, files: dict[str, bytes] | Exception) -> Outcome:
        if isinstance(files, Exception):
            return Outcome(job, files)
        try:
            with claimed(job.folder):
                publish(job.folder, files)
                with guarding_inputs():
                    return Outcome(job, load(job.folder))
        except (OSError, InputError) as error:
            return Outcome(job, error)

    def _finished(self, job: Job, study: Study) -> Outcome | None:
        if self.again or not is_whole(job.folder):
            return None
        try:
            with guarding_inputs():  # it is no input, and may be replaced
                earlier = load(job.folder)
        except InputError:
            return None
        same = earlier.provenance.fingerprint == provenance(study, self.settings).fingerprint
        return Outcome(job, earlier, was_finished=True) if same else None


def _lightened(outcome: Outcome) -> Outcome:
    if isinstance(outcome.result, Exception):
        return outcome
    return replace(outcome, result=outcome.result.model_copy(update={"draws": {}}))


def _whole_fit(study: Study, settings: Settings) -> dict[str, bytes] | Exception:
    try:
        return result_files(calibrate(study, settings, in_turn))
    except Exception as error:
        error.add_note(format_exc())  # a traceback does not survive the way back from a worker
        return error
