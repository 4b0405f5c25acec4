"""Which encoding a text file is in."""

import codecs
import re

from calib.errors import Caution, InputError

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE = 65536
_CODE_PAGES = ("cp1251", "cp1252")  # no file says that it is in one
_STRAY_BYTES = {0xDC00 + k: bytes([k]).decode("cp1252", "replace") for k in range(128, 256)}
_PADDING = re.compile(rb'(?<=[A-Za-z\x80-\xff])\x00+(?=[,;\t|"\r\n])')  # of a word to a fixed width


def to_utf8(content: bytes, stated: str | None) -> tuple[bytes, str, tuple[Caution, ...]]:
    """The text in UTF-8 with lines that end in LF or CRLF, the encoding it was in, and warnings."""
    is_ascii = content.isascii()
    encoding = stated or _guess(content, is_ascii)
    is_guess = not stated and encoding in _CODE_PAGES
    errors = "replace" if is_guess else "strict"  # whatever the code page, the numbers are ASCII
    try:
        if is_guess and _is_mostly_utf8(content):
            text = content.decode(errors="surrogateescape").translate(_STRAY_BYTES)
            content, encoding = text.encode(), "utf-8"
        elif encoding in _CODE_PAGES and (numbers := content[_SAMPLE:]).isascii():
            content = content[:_SAMPLE].decode(encoding, errors).encode() + numbers
        elif not (encoding == "utf-8" and is_ascii):
            content = content.decode(encoding, errors).replace("\ufeff", "").encode()
    except LookupError:
        raise InputError(f"'{encoding}' is not an encoding. Try utf-8, cp1251 or cp1252.") from None
    except UnicodeError:
        raise InputError(
            f"this is not text in {encoding}. State its encoding, or save it as CSV or xlsx."
        ) from None
    if content[-_SAMPLE:].rstrip().endswith((b"\x00", b"\x1a")):
        content = content.rstrip().rstrip(b"\x00\x1a")  # the padding and end mark of some loggers
    if b"\x00" in content:
        content = _PADDING.sub(b"", content)
    if (hole := content.find(b"\x00")) > 1000:
        row = content.count(b"\n", 0, hole) + 1
        raise InputError(f"row {row} holds zero bytes, as after a loss of power. Remove that row.")
    if hole >= 0 or len(re.findall(rb"[\x01-\x08\x0e-\x1a]", content[:_SAMPLE])) > 3:
        raise InputError("this is a binary file, not a table. Save it as CSV or xlsx.")
    if b"\r" in content and re.search(rb"\r[^\n]", content):
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, encoding, (_guess_warning(content, encoding),) if is_guess else ()


def _is_mostly_utf8(content: bytes) -> bool:
    """Whether it is UTF-8 but for a few bytes, as after an edit elsewhere.

    A code page's letters seldom pair up so.
    """
    start = found.start() if (found := re.search(rb"[\x80-\xff]", content)) else 0
    letters = re.findall(r"[^\x00-\x7f]", content[start:][:_SAMPLE].decode(errors="replace"))
    return letters.count("\ufffd") <= len(letters) / 2


def _guess_warning(content: bytes, encoding: str) -> Caution:
    if encoding == "utf-8":
        return Caution(
            "The encoding is a guess: UTF-8, with stray bytes taken as cp1252.", "Save it as UTF-8."
        )
    found = re.search(rb"[\x80-\xff]", content)
    near = content[max(found.start() - 20, 0) :][:200] if found else b""
    words = re.findall(r'[^\s,;|"]+', near.decode(errors="ignore"))
    example = next((word for word in words if not word.isascii()), "")[:30]
    return Caution(
        f"The encoding is a guess: {encoding}, which gives '{example}'.",
        f'If that reads right, give encoding = "{encoding}". If not, give the true one, such '
        'as "cp1250", "gbk" or "cp932".',
    )


def _guess(content: bytes, is_ascii: bool) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:1000:2], content[1:1000:2]
    if odd.count(0) > max(len(odd) / 3, 10 * even.count(0)):
        return "utf-16-le"
    if even.count(0) > max(len(even) / 3, 10 * odd.count(0)):
        return "utf-16-be"
    try:
        if not is_ascii:
            content.decode()
    except UnicodeDecodeError as error:
        return _code_page(content[max(error.start - 1, 0) :][:_SAMPLE])
    return "utf-8"


def _code_page(sample: bytes) -> str:
    """Accented letters sit among ASCII ones, and Cyrillic letters do not.

    A table has too few words for a detector that goes by the statistics of languages.
    """
    words = re.findall(rb"[A-Za-z]*[\xc0-\xff][A-Za-z\xc0-\xff]*", sample)
    cyrillic = sum(len(word) for word in words if min(word) >= 0xC0 and word not in b"\xd7 \xd8")
    return "cp1251" if cyrillic > sum(min(word) < 0xC0 for word in words) else "cp1252"
