"""A time record as a search sees it: counted in cycles, with a first measure of its noise."""

import numpy as np

from calib.arrays import Array
from calib.dynamics.signals import Periods, motion_in, opening_period
from calib.problem.problem import Problem


class Timeline:
    def __init__(self, problem: Problem) -> None:
        self.problem, readings = problem, problem.readings
        times = problem.column("time")
        # Since the start of each reading's run. A table has no phase to lose, so it counts at once.
        self.cycles = np.zeros(len(readings))
        self.noise = np.empty(len(readings))
        clocks: dict[int, tuple[float, float]] = {}
        for channel in problem.traces:
            number, values = int(readings.block[channel.start]), readings.value[channel]
            if number not in clocks:
                grid, signal = motion_in(times[channel], values)
                period = opening_period(grid, signal) if np.ptp(grid) else 1.0
                clocks[number] = float(grid[0]), period
            self.cycles[channel] = (times[channel] - clocks[number][0]) / clocks[number][1]
        for channel in readings.channels:
            values = readings.value[channel]
            # Third differences leave the noise, √20 times over, and little of a smooth signal.
            rough = (
                np.median(np.abs(np.diff(values, 3))) / (0.6745 * 20**0.5) if len(values) > 3 else 0
            )
            self.noise[channel] = max(rough, 0.01 * values.std()) or 1.0

        # For each unknown moment, in its own coordinate: when its run starts, and one cycle.
        self.instants: dict[int, tuple[float, float]] = {}
        for number, (origin, period) in clocks.items():
            for k in map(problem.index.__getitem__, problem.blocks[number].free.values()):
                if problem.unknowns[k].instant:
                    scale = problem.coordinates.scale[k]
                    self.instants.setdefault(k, (origin / scale, period / scale))

    def unplaced(self, sd: Array) -> list[int]:
        """The unknown moments that these sds, of the coordinates, leave open by a quarter cycle."""
        return [k for k, (_, cycle) in self.instants.items() if not 0 < sd[k] < cycle / 4]


def periods_of(problem: Problem) -> dict[int, Periods]:
    """The periods of each block's first channel."""
    times, readings = problem.column("time"), problem.readings
    return {
        int(readings.block[at.start]): Periods.of(times[at], readings.value[at])
        for at in reversed(problem.traces)
    }


def last_share(problem: Problem, share: float) -> Array:
    """Whether each reading lies in that share of its run's time."""
    times, is_late = problem.column("time"), np.zeros(len(problem.readings), dtype=bool)
    for number in problem.runs:
        run = problem.readings.block == number
        is_late |= run & (times > times[run].max() - share * np.ptp(times[run]))
    return is_late
