"""What differs between the languages that a model is written in, and their templates."""

import builtins
import keyword
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from calib.handover.expressions import Language
from calib.present.export import comment

WIDTH = 96
TEMPLATES = Environment(
    loader=PackageLoader("calib.handover"),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
    comment_start_string="{##",
    comment_end_string="##}",
)
TEMPLATES.filters |= {"comment": comment, "member": lambda name, code: code.member[name]}
MEANINGS = {
    "water_density": "The density of water in kg/m^3, at the temperature a in K (IAPWS-97).",
    "kinematic_viscosity": "That of water in m^2/s, at the temperature a in K (IAPWS).",
    "vapour_pressure": "That of water in Pa, at the temperature a in K (IAPWS).",
    "friction_factor": "Darcy's, by Colebrook, at the Reynolds number a and relative roughness b.",
    "beyond": "1 where a lies outside the range from b to c.",
}


class Syntax(NamedTuple):
    language: Language
    member: str  # of the values
    state: str  # by its place from zero, and by its place from one
    assignment: str
    note: str
    loop: tuple[str, str, str]  # its head, its way out, and its end
    continued: str  # ends a line that goes on
    words: str  # that the language keeps for itself


SYNTAXES = {
    "python": Syntax(
        Language(
            {"min": "minimum({}, {})", "max": "maximum({}, {})", "atan2": "arctan2({}, {})"}
            | {f"a{name}": f"arc{name}({{}})" for name in ("sin", "cos", "tan")},
            power="**",
            both="({}) & ({})",
            as_number="(1.0 * ({}))",
            is_true="{} != 0",
            nan="nan",
        ),
        member="v.{}",
        state="state[{0}]",
        assignment="{} = {}",
        note="# {}",
        loop=("for _ in range({most}):", "if np.all({}): break", ""),
        continued="",
        words=" ".join([*dir(builtins), *keyword.kwlist]),
    ),
    "matlab": Syntax(
        Language(
            {name: f"real_only({name}({{}}))" for name in ("sqrt", "log", "log10", "asin", "acos")}
            | {"**": "real_only({}^{})", "min": "least({}, {})", "max": "greatest({}, {})"}
            | {"!=": "{} ~= {}"},
            power="^",
            both="{} && {}",
            as_number="double({})",
            is_true="{} ~= 0",
            nan="NaN",
        ),
        member="v.{}",
        state="state({1})",
        assignment="{} = {};",
        note="% {}",
        loop=("for turn{depth} = 1:{most}", "if {}, break; end", "end"),
        continued=" ...",
        words="""break case catch classdef continue do else elseif end endfor endfunction endif
        endswitch endwhile for function global if otherwise parfor persistent return spmd switch try
        until unwind_protect while NaN double""",
    ),
    "c": Syntax(
        Language(
            {"**": "pow({}, {})", "abs": "fabs({})", "where": "({} ? {} : {})"}
            | {"min": "least({}, {})", "max": "greatest({}, {})"},
            power="",
            both="{} && {}",
            as_number="({} ? 1.0 : 0.0)",
            is_true="{} != 0.0",
            nan="NAN",
            pi="PI",
            whole="{}.0",
        ),
        member="v->{}",
        state="state[{0}]",
        assignment="{} = {};",
        note="/* {} */",
        loop=(
            "for (int turn{depth} = 0; turn{depth} < {most}; turn{depth}++) {{",
            "if ({}) break;",
            "}}",
        ),
        continued="",
        words="""auto break case char const continue default do double else enum extern float for
        goto if inline int long register restrict return short signed sizeof static struct switch
        typedef union unsigned void volatile while asm bool false true typeof class new delete this
        linux unix errno stdin stdout stderr EOF NAN NULL INFINITY HUGE_VAL M_E M_PI isnan isinf
        fabs pow""",
    ),
}
