"""Turning a file's bytes into text."""

import codecs
import re
from contextlib import suppress

from unitselect.errors import FormatError, OptionError
from unitselect.mentions import option
from unitselect.notices import warn

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")
_STRAY_BYTE = re.compile(r"[\udc80-\udcff]")
_STRAYS_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_HIGH_TO_LINE_END = re.compile(rb"[\x80-\xff][^\r\n]{0,65536}")
_HIGH_RUN = re.compile(rb"[\x80-\xff]{3}")
_BYTES_JUDGED = 1 << 24
_SAMPLE_BYTES = 1 << 16
_LIKELY_PAGES = ("cp1251", "cp1250", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5")


def decode(data: bytes, encoding: str | None = None, *, name: str = "the file", declared: str = "") -> str:
    """The text of the file called `name`, without a byte-order mark.

    An explicit `encoding` wins. Then come a byte-order mark, UTF-16, UTF-8, and the encoding that the file
    itself has `declared`. What is left is in some legacy code page, and a warning shows how it was read.
    """
    if encoding is not None:
        return _decoded(data, encoding, name)
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if marked:
        return _decoded(data, marked, name)
    for codec in filter(None, ("utf-8", declared)):
        with suppress(ValueError, LookupError):
            # A declaration that we could read as ASCII is false if it names an encoding such as UTF-16.
            if b"<?xml".decode(codec) == "<?xml":
                return data.decode(codec)
    return _guessed(data, name)


def _decoded(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise FormatError(
            f"{name}, line {line}: the byte 0x{error.object[error.start]:02x} is not valid {encoding}. Give "
            f"the file's real encoding with {option('encoding')}"
        ) from None
    except (LookupError, ValueError):
        raise OptionError(f"unknown encoding {encoding!r}: use a name such as utf-8 or cp1252") from None


def _unmarked_utf16(data: bytes) -> str | None:
    """ASCII in UTF-16 has a zero in every other byte."""
    even, odd = data[:4096:2], data[1:4096:2]
    for codec, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 3 * high.count(0) > len(high) and 20 * low.count(0) < len(low):
            return codec
    return None


def _guessed(data: bytes, name: str) -> str:
    if b"\0" in data:
        raise FormatError(f"{name} is not a text file")
    if _is_mostly_utf8(data):
        # Text from elsewhere was pasted into a UTF-8 file, and the rest must not suffer for it.
        text = data.decode("utf-8", "surrogateescape")
        strays, first = len(text) - len(data.decode("utf-8", "ignore")), _STRAY_BYTE.search(text)
        text = text.translate(_STRAYS_AS_CP1252)
        _warn(
            f"{name} is UTF-8 but for {strays} bytes, which were read as cp1252",
            text,
            first.start() if first else 0,
        )
        return text
    # Western text has a high byte here and there. Other scripts have runs of them.
    codec = (_detected(data) if _HIGH_RUN.search(data) else None) or "cp1252"
    try:
        text = data.decode(codec)
    except UnicodeDecodeError:
        codec = _detected(data) or "latin-1"
        text = _decoded(data, codec, name)
    first = _BEYOND_ASCII.search(text)
    _warn(f"{name} is not UTF-8, so it was read as {codec}", text, first.start() if first else 0)
    return text


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether two in three characters beyond ASCII are sound, around the first that is not."""
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        data = data[max(0, error.start - _BYTES_JUDGED) : error.start + _BYTES_JUDGED]
    sound = data.decode("utf-8", "ignore")
    strays = len(data) - len(sound.encode())
    return len(sound) - len(sound.encode("ascii", "ignore")) >= 2 * strays


def _warn(guess: str, text: str, at: int) -> None:
    """Show the word at `at`, so that a person can judge the guess."""
    word = (
        re.findall(r"\w*\Z", text[max(0, at - 20) : at])[0] + re.findall(r"(?s).?\w*", text[at : at + 20])[0]
    )
    line = text.count("\n", 0, at) + 1
    message = f"{guess}: line {line} has {word!r}. If that is wrong, give {option('encoding')}"
    warn(message)


def _detected(data: bytes) -> str | None:
    from charset_normalizer import from_bytes

    # Lines of numbers would drown the few words that tell code pages apart.
    sample = bytearray()
    at = 0
    while len(sample) <= _SAMPLE_BYTES and (high := _HIGH_TO_LINE_END.search(data, at)):
        start = max(at, high.start() - 200, *(data.rfind(end, at, high.start()) + 1 for end in b"\r\n"))
        at = high.end()
        sample += data[start:at] + b"\n"
    best = from_bytes(bytes(sample), cp_isolation=["cp1252", *_LIKELY_PAGES]).best()
    return best.encoding if best else None
