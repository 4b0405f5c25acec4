"""The names of noise terms. Each is a quantity, named after its sensor: suction_flow.sigma."""

SPREADS = ("sigma", "relative")  # the kinds that scatter a reading
# Two terms are of a coefficient: the sd between a type's units, and its place between its limits.
SCATTER, PLACE = "scatter", "place"


def term_of(sensor: str, kind: str) -> str:
    return f"{sensor}.{kind}"


def is_term(name: str) -> bool:
    """No quantity of a model has a dot in its name."""
    return "." in name


def sensor_of(name: str) -> str:
    """The sensor that a term such as flow.sigma belongs to; empty for what is no term."""
    return name.rpartition(".")[0]


def kind_of(name: str) -> str:
    return name.rpartition(".")[2]
