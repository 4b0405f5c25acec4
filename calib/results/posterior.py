"""The posterior as a netCDF file that ArviZ opens."""

import io

import numpy as np

from calib.inference.solution import Solution

MOST_DRAWS = 4000  # a chain


def posterior_file(solutions: list[Solution]) -> bytes:
    """An ensemble is a chain. Its walkers follow one another, so autocorrelation stays visible."""
    import h5netcdf

    sampled = [(s.peak.problem, s.posterior.chains) for s in solutions if s.posterior]
    length = min(MOST_DRAWS, *(chains.shape[1] * chains.shape[2] for _, chains in sampled))
    sizes = {"chain": len(sampled[0][1]), "draw": length}
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        group = file.create_group("posterior")
        group.attrs["inference_library"] = "emcee"
        group.dimensions = sizes
        for name, size in sizes.items():
            group.create_variable(name, (name,), data=np.arange(size))
        for problem, chains in sampled:
            flat = chains.reshape(len(chains), -1, chains.shape[-1])
            values = problem.coordinates.values(
                flat[:, np.linspace(0, flat.shape[1] - 1, length, dtype=int)]
            )
            for k, unknown in enumerate(problem.unknowns):
                # netCDF keeps "/" for groups; the division slash looks the same.
                name = unknown.name.replace("/", "\N{DIVISION SLASH}")
                name += "_" * (name in sizes)
                variable = group.create_variable(name, tuple(sizes), data=values[..., k])
                variable.attrs["units"] = unknown.unit
    return content.getvalue()
