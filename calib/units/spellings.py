"""Phrases that engineers write, rewritten for the grammar."""

import re
import unicodedata
from functools import cache

_LETTER = r"[^\W\d]"
_START, _END = rf"(?<!{_LETTER})", rf"(?!{_LETTER})"
_LENGTH = (
    rf"{_START}(mm|cm|m|мм|см|м|inch(?:es)?|in|ft|feet|foot|met(?:er|re|ro)s?|pulg|pies)"
    r"\.?[\s_-]*(?:of\s+|de\s+|d')?"
)
_WATER = (
    r"[hн]2[oо0]|water(?:\s+(?:column|gau?ge))?|w\.?\s?[cgs]|c\.?\s?d?\.?\s?[ae]|agua|eau|aq"
    r"|wassersäule|вод\.?\s*ст|в\.?\s*ст|в\.\s*с"
)
_MERCURY = r"hg|mercury|рт\.?\s*ст"
_VOLUME = r"[mc]?l|lts?|m\^?3|gal|mm"
_DEGREE = r"(?:°|deg(?:rees?|r[ée]s?)?|grad(?:os)?|град)[._\s]*"

# Applied in this order. Case is ignored, except within (?-i:…).
_PHRASES = {
    r"^(?:n\.?\s?°|#|[-–—]+)$": "1",
    r"\s+(?:per|pro|por|par|в|за|на)\s+|_per_": "/",
    r"^(?:per\s+|/)": "1/",
    # Temperatures
    rf"{_DEGREE}(?:[cс]|celsius){_END}|^[oо0][cс]$": "degC",
    rf"{_DEGREE}(?:f|fahrenheit){_END}": "degF",
    rf"{_DEGREE}([kкr]){_END}": r"deg\1",
    r"^degк$": "K",
    r"(?:Δ|∆|delta)[\s_]*(?:deg)?([cf])\b": r"delta_deg\1",
    r"(?:Δ|∆|delta)[\s_]*k\b": "K",
    # Lengths, areas and volumes
    r"^(?:\"|''|′′|”)\s*": "in ",
    r"^i\.?w\.?[cg]\b": "in wc",
    rf"{_LENGTH}(?:{_WATER}){_END}\.?": r"(\1*water_column)",
    rf"{_LENGTH}(?:{_MERCURY}){_END}\.?": r"(\1*mercury_column)",
    rf"^{_LENGTH}(?:head|hd|a\.?m?\.?s\.?l|s\.?n\.?m|ngf|ü\.?\s*nh?n)\.?$": r"\1",
    rf"{_START}(?:cubic\s+|cu[._\s]\s*|куб\.?\s*)({_LETTER}+)\.?": r"\1^3",
    rf"{_START}(?:square\s+|sq[._]?\s*|кв[.\s]\s*)({_LETTER}+)\.?": r"\1^2",
    rf"({_LETTER}+)[.\s]\s*(?:куб|cubes?|c[úu]bicos?){_END}\.?": r"\1^3",
    rf"{_START}ac(?:re)?[\s.*·-]*(?:ft|feet|foot){_END}": "acre_foot",
    rf"{_START}u\.?s\.?[\s_-]*(?=g[ap])|(?<=gal|gp[mhd])\s*\(?us{_END}\)?": "",
    rf"{_START}(?:imp(?:erial)?|uk)\.?[\s_-]*(?:(gal)(?:lons?)?|(gp[mh])){_END}": r"i\1\2",
    rf"{_START}(gal|gp[mh])\s*\(?(?:imp|uk){_END}\.?\)?": r"i\1",
    rf"{_START}fl\.?\s*oz": "floz",
    # Products and quotients written without a sign
    r"^(m\^?3|l|ml|kg)[_p]?(h|hr|min|d)$|^(m\^?3)[_p]?(s)$": r"\1\3/\2\4",
    r"^(m\^?3|l|ml|kg|m)_(s|h|hr|min|d)$": r"\1/\2",
    rf"{_START}(m?l|[mck]?m|k?g|rad|rev|ft|gal)(s|min|h|d)(?=\^?\(?-[12])": r"\1*\2",
    rf"{_START}([km]?g|n|w)(c?m(?=\^?\(?-[23])|(?:l|ha)(?=\^?\(?-1))": r"\1*\2",
    rf"{_START}(?:ft[\s.*·-]*lb[fs]?|lb[fs]?[\s.*·-]*ft)$": "lbf*ft",
    rf"{_START}(?-i:Ns)(?=/)": "N*s",
    rf"{_START}[ur]/(?=min|mn)": "rev/",
    r"^(?:л|к)\.\s*с\.?$": "metric_horsepower",
    # Where the case or the name, taken strictly, gives what no engineer means
    r"^(?!(?-i:MPa))(?:mpa|мпа)[\s.*·⋅∙-]*[sс]$": "millipascal*s",
    r"^ml(?=\s*/\s*(?:s|sec|min|mn|l|k?g|rev|stroke|pulse)$)|(?<=g/)ml$": "ml",
    r"^mg(?=\s*/\s*(?:l|kg)$)": "mg",
    r"^(?-i:MG)/d(?:ay)?$": "mgd",
    r"^mv(?=/v$)": "mV",
    r"^m?t(?=\s*/\s*(?:h|d|m\^?3))": "t",
    r"^gr(?=/gal)": "grain",
    rf"^({_VOLUME})/j$": r"\1/d",
    r"(?<=[а-я3])/c$": "/s",  # a Latin c for the Cyrillic second
    r"(?<=/)mn$": "min",
    r"^(?:ms|мсм)/(?:cm|см)$": "millisiemens/cm",
    r"^(?:[uμ]s|мксм)/(?:cm|см)$": "microsiemens/cm",
    r"^(?:ds|дсм)/[mм]$": "decisiemens/m",
    r"^(?-i:mS)/(?=m$)": "millisiemens/",
    # Pressures with their datum
    r"^(?:ат[аa]|ata)$": "at abs",
    r"^(?:ат[иі]|at[üu])$": "at (g)",
}
# These are refused, though the grammar could make something of them: no bench has nanometres cubed,
# or teslas a minute.
_REFUSED = {
    rf"{_START}[nн][mм]\^?3": "If it is in normal cubic metres, write m^3 in their place, and let "
    "the model take the normal density.",
    r"^(?-i:MG)$": "Write Mgal for million gallons, or mg for milligrams.",
    r"^(?-i:T)\s*/\s*(?:min|s|sec)$": "Write t for tonnes, or rpm for turns a minute.",
}


def spelt_out(text: str) -> str | None:
    return None if refusal(text) else _plain(text)


def refusal(text: str) -> str:
    """The cure, if this spelling is refused."""
    plain = _plain(text)
    return next((cure for form, cure in _REFUSED.items() if re.search(form, plain, re.I)), "")


def _plain(text: str) -> str:
    text = text.replace("º", "°").replace("˚", "°").replace("№", "#")
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("⁄", "/").strip()
    for phrase, spelling in _compiled():
        text = phrase.sub(spelling, text)
    return re.sub(r"\.(?=\s*/)", "", text).rstrip(". ")  # as in об./мин.


@cache
def _compiled() -> list[tuple[re.Pattern[str], str]]:
    return [(re.compile(phrase, re.IGNORECASE), plain) for phrase, plain in _PHRASES.items()]
