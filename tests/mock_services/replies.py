import json
from dataclasses import dataclass, field
from hashlib import sha256


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: dict
    body: object


@dataclass
class Reply:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)


def as_json(value, status=200):
    return Reply(json.dumps(value).encode(), status, {"Content-Type": "application/json"})


def as_file(request, lines, encoding="utf-8"):
    """Answer a conditional request with 304."""
    body = "\r\n".join([*lines, ""]).encode(encoding)
    tag = f'"{sha256(body).hexdigest()[:16]}"'
    if request.headers.get("If-None-Match") == tag:
        return Reply(status=304)
    return Reply(body, headers={"ETag": tag})
