"""From a user's file to text: UTF-8, UTF-16, Windows-1251 or what XML declares, with any line ends."""

import codecs
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from explore.design import limits
from explore.design.problems import DesignError, Problem

_SMALL_FILE = 1 << 15
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_folder(path: Path) -> bool:
    with suppress(OSError):  # a name that is too long, or a folder that is closed
        return path.is_dir()
    return False


def is_file(path: Path) -> bool:
    """True for a pipe too."""
    with suppress(OSError):
        return path.is_file() or path.is_fifo()
    return False


def user_path(text: str) -> Path:
    """A shell leaves the ~ of `output=~/runs` as it is."""
    try:
        return Path(text).expanduser()
    except RuntimeError:  # there is no such user
        return Path(text)


def files_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.*")) if is_folder(folder) else []


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_SMALL_FILE)  # a read sets aside all the memory that it may need
            data += file.read(limits.FILE_BYTES + 1 - _SMALL_FILE) if len(data) == _SMALL_FILE else b""
    except (OSError, ValueError) as error:
        raise DesignError(Problem(f"cannot be read: {getattr(error, 'strerror', error)}", str(path))) from None
    if len(data) > limits.FILE_BYTES:
        raise DesignError(Problem(f"the file is past the size limit of {limits.FILE_BYTES:,} bytes", str(path)))
    return data


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def decode(data: bytes, file: str) -> str:
    """The text, with \\n for line ends, plain spaces for special ones, and accents joined to their letters."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DesignError(Problem(f"this is not valid {encoding}; save the file as UTF-8", f"{file}:{line}")) from None
    if encoding == "cp1251" and not _looks_cyrillic(text):
        raise DesignError(Problem("it is not in UTF-8, UTF-16 or Windows-1251; save the file as UTF-8", file))
    text = tidy((re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text).rstrip("\x1a"))
    if control := re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]", text):
        line = text.count("\n", 0, control.start()) + 1
        message = f"it has the control character U+{ord(control[0]):04X}, so it is not plain text; save it as UTF-8"
        raise DesignError(Problem(message, f"{file}:{line}"))
    return text


def tidy(text: str) -> str:
    """Without the differences that nobody can see."""
    if text.isascii():
        return text
    text = re.sub("[\ufeff\u200b\u200e\u200f\u2060\u00ad]", "", text)
    return unicodedata.normalize("NFC", re.sub("[\u00a0\u2000-\u200a\u202f\u2028\u2029\u3000]", " ", text))


def _looks_cyrillic(text: str) -> bool:
    """Any bytes decode as Windows-1251, but those of other code pages come out full of rare signs."""
    rare = re.findall("[^\x00-\x7fА-яЁёІіЇїЄєЎў«»№–—·•°µ±“”„‘’…€©\u00a0]", text)
    return 8 * len(rare) <= len(re.findall("[^\x00-\x7f]", text))


def _declared(data: bytes) -> str | None:
    """The encoding that an XML file names, if it is a known one."""
    found = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", data)
    with suppress(LookupError, ValueError):
        if found and b"<?xml".decode(name := found[1].decode()) == "<?xml":
            return name
    return None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: the high bytes of digits, spaces and line ends are zero.
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > min(len(data), 4000) / 20 and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        if declared := _declared(data):
            return declared
        # Text in Windows-1251 is almost never valid UTF-8, so a file with much of that is damaged UTF-8.
        text = data.decode("utf-8", "replace")
        damaged = text.count("\ufffd")
        return "utf-8" if len(re.findall(r"[^\x00-\x7f]", text)) > 2 * damaged else "cp1251"
    return "utf-8"
