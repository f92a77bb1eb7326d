"""Take a file out of its gzip or zip wrappers, within a bound on size."""

import gzip
import re
import zipfile
import zlib
from io import BytesIO

from app.errors import InputError

MAX_UNPACKED_BYTES = 512 * 2**20
_MAX_WRAPPERS = 3
_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.|readme|licen[cs]e|thumbs\.db)|\.(md|pdf)$|/$", re.I)
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"GRIB": "a GRIB file (ask for NetCDF instead)",
    b"7z\xbc\xaf": "a 7z archive",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
}


def unpack(name: str, raw: bytes) -> list[bytes]:
    """Return the files inside; a plain file or a workbook is its own only member."""
    members = [raw]
    for _ in range(_MAX_WRAPPERS):
        opened: list[bytes] = []
        for member in members:
            try:
                opened += _open(name, member, MAX_UNPACKED_BYTES - sum(map(len, opened)))
            except _DAMAGE as error:
                cause = f"the archive is damaged, cut short or locked ({error})"
                raise InputError(name, cause) from None
        members = opened
    if not any(members):
        raise InputError(name, "the file is empty")
    for member in members:
        for magic, kind in _UNREADABLE.items():
            if member.startswith(magic):
                raise InputError(name, f"this is {kind}; tables are read as CSV or xlsx")
    return members


def is_workbook(member: bytes) -> bool:
    """A workbook is the only zip that `unpack` leaves closed."""
    return member.startswith(_ZIP)


def _open(name: str, raw: bytes, room: int) -> list[bytes]:
    if raw.startswith(_GZIP):
        raw = gzip.GzipFile(fileobj=BytesIO(raw)).read(room + 1)
    elif raw.startswith(_ZIP):
        archive = zipfile.ZipFile(BytesIO(raw))
        # A member is never read beyond the size that it declares.
        _check_size(name, sum(entry.file_size for entry in archive.infolist()), room)
        paths = archive.namelist()
        if "mimetype" in paths:
            raise InputError(name, "this is an OpenDocument file; save it as CSV or xlsx")
        if "[Content_Types].xml" not in paths:
            return [archive.read(path) for path in paths if not _CLUTTER.search(path)]
    _check_size(name, len(raw), room)
    return [raw]


def _check_size(name: str, size: int, room: int) -> None:
    if size > room:
        limit = f"{MAX_UNPACKED_BYTES // 2**20} MB"
        raise InputError(name, f"the file holds more than {limit} unpacked; split it by year")
