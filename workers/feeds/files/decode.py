"""Bytes to text."""

import codecs

from app.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(name: str, raw: bytes) -> str:
    """Return the text with plain line feeds. Unmarked text is UTF-8, or else Windows-1252."""
    encoding = _evident_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(name, f"the {encoding.upper()} text is damaged", line) from None
        text = raw.decode("cp1252", "replace")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(name, "this is not text, nor a workbook, archive or NetCDF file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > 0.8 * len(high_bytes) > 2 * (head.count(0) - high_bytes.count(0)):
            return encoding
    return None
