"""The command: arguments and printing. Each command imports what it needs when it runs."""

import sys
import warnings
from typing import Annotated

import typer

from calib.cli import checking, compare_and_plan, handover, new, pump, running, sizing, starting
from calib.cli.printing import BAD_INPUT, CRASHED, explain, warn
from calib.errors import InputError
from calib.files import guarding_inputs
from calib.memory import keep_memory
from calib.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(new.new, starting.models, starting.inspect, running.fit, running.simulate),
    *(handover.predict, handover.table, handover.export, handover.schema),
    *(checking.check, compare_and_plan.compare, compare_and_plan.plan),
    *(pump.stability, pump.linearise, sizing.scale),
):
    app.command()(command)

_size = typer.Typer(help="Size a device for a duty.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(_size, name="size")
_size.command()(sizing.injector)
_size.command()(sizing.regulator)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"calib {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Calibrate hydraulic models against test records. Begin with: calib new injector my-test"""


def main() -> None:
    keep_memory()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    try:
        # calib fills in patterns itself. Click would take run[1].csv for one, and read run1.csv.
        with guarding_inputs(), warnings.catch_warnings():
            warnings.filterwarnings("default", category=UserWarning)
            warnings.showwarning = lambda message, *_, **__: warn(f"Warning: {message}")
            app(prog_name="calib", windows_expand_args=False)
    except Exception as error:
        warn(explain(error))
        sys.exit(BAD_INPUT if isinstance(error, InputError | OSError) else CRASHED)
