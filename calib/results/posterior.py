"""The posterior as a netCDF file that ArviZ opens."""

import io

import numpy as np

from calib.inference.solution import Solution


def posterior_file(solutions: list[Solution]) -> bytes:
    """An ensemble is a chain. Its walkers follow one another, so autocorrelation stays visible."""
    import h5netcdf

    sampled = [(s.estimate.problem, s.posterior.stored) for s in solutions if s.posterior]
    sizes = dict(zip(("chain", "draw"), sampled[0][1].shape, strict=False))
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        group = file.create_group("posterior")
        group.attrs["inference_library"] = "emcee"
        group.dimensions = sizes
        for name, size in sizes.items():
            group.create_variable(name, (name,), data=np.arange(size))
        for problem, values in sampled:
            for k, unknown in enumerate(problem.unknowns):
                # netCDF keeps "/" for groups; the division slash looks the same.
                name = unknown.name.replace("/", "\N{DIVISION SLASH}")
                while name in (*sizes, *group.variables):
                    name += "_"
                variable = group.create_variable(name, tuple(sizes), data=values[..., k])
                variable.attrs["units"] = unknown.unit
    return content.getvalue()
