"""Sheets in LaTeX that needs no package, and keeps within the page."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from math import ceil

from calib.present.sheets.sheet import Sheet, Strong, one_line

# Widths count the digits of \footnotesize. The article class, the narrowest in use, has 81 a line.
LINE, GAP, DIGIT_IN_EM = 80.0, 2.0, 0.505
WIDEST_CELL, NARROWEST_WRAP = 40.0, 12  # of text that wraps
LONGEST_WORD = 24  # characters; a longer one may break anywhere
LINES_A_TABLE = 32  # a tabular cannot break, so a long one is cut into pieces

_GREEK = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho
varsigma sigma tau upsilon varphi chi psi omega"""
_CAPITAL_GREEK = (
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P S Sigma T Upsilon Phi X Psi Omega"
)
_MATHS = {
    **{chr(ord("α") + k): name for k, name in enumerate(_GREEK.split())},
    **{chr(ord("Α") + k): name for k, name in enumerate(_CAPITAL_GREEK.split())},
    **{"±": "pm", "×": "times", "·": "cdot", "≤": "leq", "≥": "geq", "≈": "approx", "−": "-"},
    **{"√": "surd", "∞": "infty", "→": "to", "†": "dagger", "‡": "ddagger", "∂": "partial"},
}
_SIGNS = (
    {sign: rf"\ensuremath{{{chr(92) * (len(n) > 1)}{n}}}" for sign, n in _MATHS.items()}
    | {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*`"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
    | {"°": r"\ensuremath{^\circ}", "–": "--", "—": "---", "’": "'", "‘": "`", "“": "``", "”": "''"}
    | {"«": "``", "»": "''", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}"}
    | {"æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "ı": r"\i{}", "⁄": "/"}
)
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rHvc", strict=True))
# Each letter's place in the AMS's Cyrillic font, which comes with every TeX.
_CYRILLIC = {
    letter: first + k
    for first, letters in {
        0: "ЊЉЏЭІЄЂЋњљџэієђћЮЖЙЁѴѲЅЯюжйёѵѳѕя",
        65: "АБЦДЕФГХИЈКЛМНОПЧРСТУВЩШЫЗ",
        94: "ЬЪ",
        97: "абцдефгхијклмнопчрстувщшыз",
        125: "№ьъ",
    }.items()
    for k, letter in enumerate(letters)
}
_OPENING = r"""% Compile this file by itself, or \input it. It needs no package.
\expandafter\ifx\csname @nodocument\endcsname\relax \def\calibend{}\else
\documentclass{article}\begin{document}\def\calibend{\end{document}}\fi
\begingroup\footnotesize\raggedright\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.2}"""
_CYRILLIC_MACRO = r"""% Cyrillic is set in the document's own font if it has loaded T2A.
\def\calibcyrillic#1#2{{\ifcsname T@T2A\endcsname\fontencoding{T2A}\selectfont#1\else
\font\calibfont=wncyr10 at 1em \calibfont#2\fi}}"""


def as_latex(sheets: Sequence[Sheet]) -> bytes:
    """A LaTeX file that compiles both by itself and through \\input."""
    lines: list[str] = []
    for sheet in sheets:
        lines += _heading(one_line(sheet.title), [*map(one_line, sheet.notes)], sheet.continues)
        lines += _tables(sheet.texts(), sheet.keys)
    macros = [_CYRILLIC_MACRO] * any(r"\calibcyrillic" in line for line in lines)
    return "\n".join([_OPENING, *macros, *lines, r"\endgroup\calibend", ""]).encode()


def _source(cell: str) -> str:
    return rf"\textbf{{{escaped(cell)}}}" if isinstance(cell, Strong) else escaped(cell)


def _span(cell: str, of_longest_word: bool = False) -> float:
    """How wide a cell is set."""
    widest = max(
        (sum(map(_width, x)) for x in (_words(cell) if of_longest_word else [cell])), default=0
    )
    return widest * (1.15 if isinstance(cell, Strong) else 1)


def escaped(text: str) -> str:
    """What has no glyph is written as its code point, so that every label compiles."""
    text = unicodedata.normalize("NFC", text)
    return " ".join(r"\allowbreak{}".join(map(_word, _words(word))) for word in text.split(" "))


def _words(text: str) -> list[str]:
    """The pieces between which a line may break."""
    return [
        piece
        for word in text.split()
        for piece in (
            [word] if len(word) <= LONGEST_WORD else re.findall(r".{0,11}[_/]|.{1,8}", word)
        )
    ]


def _word(word: str) -> str:
    def cyrillic(letters: str) -> str:
        places = "".join(rf"\char{_CYRILLIC[c]}\kern0pt" for c in letters)  # with no ligatures
        return rf"\calibcyrillic{{{letters}}}{{{places}}}"

    runs = re.split(f"([{''.join(_CYRILLIC)}]+)", word)
    text = "".join(cyrillic(x) if k % 2 else "".join(map(_sign, x)) for k, x in enumerate(runs))
    return re.sub(r"^-(?=\d)", "$-$", text)


def _sign(sign: str) -> str:
    if sign in _SIGNS or sign.isascii():
        return _SIGNS.get(sign, sign)
    kind, parts = unicodedata.decomposition(sign), unicodedata.normalize("NFKD", sign)
    if parts == sign:
        return "" if unicodedata.combining(sign) else f"(U+{ord(sign):04X})"
    if kind.startswith(("<super>", "<sub>")):
        return rf"\text{'super' if 'super' in kind else 'sub'}script{{{_word(parts)}}}"
    if len(parts) == 2 and parts[0].isascii() and parts[1] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1]]}{{{_sign(parts[0])}}}"
    if parts == "і\u0308":
        return r"\"{\i}"
    return _word(parts)


def _width(sign: str) -> float:
    if "(U+" in _word(sign):
        return 9.5
    if sign in " .,:;'()[]ijlft":
        return 0.7
    if sign in "MWЖШЩЮ—":
        return 2.2
    return (
        1.7
        if sign.isupper() or sign in "mw%&@±×+=<>−-≤≥#жшщюмыф"
        else 1.0
        if sign.isdigit()
        else 1.1
    )


def _heading(title: str, notes: Sequence[str], is_lesser: bool) -> Iterator[str]:
    if title:
        skip, size = ("med", "small") if is_lesser else ("big", "large")
        yield rf"\par\{skip}break\noindent{{\{size}\bfseries {escaped(title)}\par}}"
        yield r"\nobreak\smallskip"
    for note in notes:
        yield rf"\noindent {_source(note)}\par\penalty100"


def _tables(rows: Sequence[Sequence[str]], keys: int) -> Iterator[str]:
    """Columns that do not fit side by side follow below, with the `keys` first columns again."""
    if not rows:
        return
    head, *body = rows
    widths = [
        max(_span(top, True), *(min(_span(row[c]), WIDEST_CELL) for row in body), 1)
        for c, top in enumerate(head)
    ]
    # The longer cells wrap, if that spares splitting the table.
    words = [max(_span(row[c], True) for row in rows) for c in range(len(head))]
    for most in range(int(WIDEST_CELL), NARROWEST_WRAP - 1, -1):
        wrapped = [min(w, max(word, most)) for w, word in zip(widths, words, strict=True)]
        if sum(wrapped) + GAP * (len(head) - 1) <= LINE:
            yield from _panel(rows, wrapped)
            return
    while keys and sum(widths[:keys]) + GAP * keys > LINE - max(widths[keys:], default=0) - GAP:
        keys -= 1
    panels = [list(range(keys))]
    for c in range(keys, len(head)):
        if sum(widths[k] + GAP for k in (*panels[-1], c)) > LINE:
            panels.append(list(range(keys)))
        panels[-1].append(c)
    for panel in panels:
        yield from _panel([[row[c] for c in panel] for row in rows], [widths[c] for c in panel])


def _panel(rows: Sequence[Sequence[str]], widths: Sequence[float]) -> Iterator[str]:
    head, *body = rows
    spare = max(LINE - sum(widths) - GAP * (len(widths) - 1), 0)
    wanted = [max(_span(top) - w, 0) for top, w in zip(head, widths, strict=True)]
    share = min(spare / (sum(wanted) or 1), 1)  # what is left unwraps the headings
    widths = [w + share * more for w, more in zip(widths, wanted, strict=True)]
    columns = "".join(f"p{{{DIGIT_IN_EM * w:.2f}em}}" for w in widths)

    def line(row: Sequence[str]) -> str:
        return " & ".join(rf"\raggedright {_source(cell)}" for cell in row) + r" \tabularnewline"

    pieces: list[list[str]] = [[]]
    height = 0
    for row in body:
        lines = max(ceil(_span(cell) / w - 1e-9) for cell, w in zip(row, widths, strict=True)) or 1
        if (height := height + lines) > LINES_A_TABLE and pieces[-1]:
            pieces.append([])
            height = lines
        pieces[-1].append(line(row))
    for piece in pieces:
        yield rf"\smallskip\noindent\begin{{tabular}}{{@{{}}{columns}@{{}}}}"
        yield from (r"\hline", line(head), r"\hline", *piece, r"\hline", r"\end{tabular}\par")
