"""Send frames, files and folders to be imported."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from excesswatch._errors import InputError, warn
from excesswatch._frames import to_parquet
from excesswatch._results import Imported
from excesswatch._service import Json, Service, arguments


def import_data(service: Service, data: Any, options: Mapping[str, Any]) -> Imported:
    query, errors = arguments(_spelt_out(options)), list[str]()
    if not isinstance(data, str | PathLike):
        done = [_send(service, "frame", to_parquet(data), query)]
    elif (path := Path(data).expanduser()).is_dir():
        done, errors = _send_folder(service, path, query)
    else:
        done = [_send(service, path.name, _read(path), query)]
    summary = [line for result in done for line in result["summary"]]
    warn(line.removeprefix("  Note: ") for line in summary if line.startswith("  Note: "))
    for result in done:
        if result["status"] != "accepted" and not query.keys() & {"dry_run", "hold"}:
            errors += [*result["summary"], f"  In Python: watch.confirm({result['release']})"]
    if errors:
        raise InputError("\n".join(errors))
    return Imported([result["release"] for result in done if result["release"]], summary)


def _spelt_out(options: Mapping[str, Any]) -> Json:
    """Write dicts as the command line does: `value={"sex": {1: "M"}}` is `sex:1=M`."""

    def pairs(key: Any, value: Any) -> list[str]:
        if isinstance(value, Mapping):
            return [f"{key}:{code}={meaning}" for code, meaning in value.items()]
        parts = value if isinstance(value, list | tuple | set) else [value]
        return [f"{key}={'' if part is None else part}" for part in parts]

    return {
        name: [text for pair in given.items() for text in pairs(*pair)]
        if isinstance(given, Mapping)
        else given
        for name, given in options.items()
        if given is not False or name not in ("dry_run", "hold")
    }


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _send(service: Service, name: str, raw: bytes, query: Json) -> Json:
    query = {"name": name} | query
    return service.result("v1/imports", f"Importing {query['name']}", content=raw, params=query)


def _send_folder(service: Service, folder: Path, query: Json) -> tuple[list[Json], list[str]]:
    """Return the results and the refusals. A refused file may only lack a later file's areas."""
    files = [path for path in sorted(folder.glob("[!.]*")) if path.is_file()]
    if not files:
        raise InputError(f"{folder}: this folder holds no files")
    # A grid is averaged over the areas that are known by then.
    files.sort(key=lambda path: path.suffix == ".nc")
    done: list[Json] = []
    while True:
        refused = {}
        for path in files:
            try:
                done.append(_send(service, path.name, _read(path), query))
            except InputError as error:
                refused[path] = str(error)
        if len(refused) in (0, len(files)):
            return done, list(refused.values())
        files = list(refused)
