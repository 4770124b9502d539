"""A small stand-in for Confluent's Schema Registry, which Maven Central does not have.

It is for outages, and for what the real registry of `apicurio.py` lacks: GUIDs, contexts and authentication.
"""

import contextlib
import json
import ssl
import threading
import uuid
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from .process import HOST

Json = dict[str, Any]


class Registry:
    def __init__(self) -> None:
        self.url = ""
        self.schemas: list[Json] = []
        self.subjects: dict[str, list[int]] = {}
        # The Authorization header that reading needs.
        self.authorization: str | None = None
        # Statuses to answer the next reads with.
        self.failures: list[int] = []
        self.retry_after: int | None = None
        self.reads: list[str] = []
        self.last_headers: dict[str, str] = {}
        # Those other than the default one, by name.
        self.contexts: dict[str, Registry] = {}
        # Some registries deny a schema that is asked for with a subject that it is not under.
        self.checks_subjects = False
        self.awake = threading.Event()
        self.awake.set()
        # The real registry turns a Protobuf descriptor that it is sent into text.
        self.normalise: Callable[[Json], Json] = lambda schema: schema

    def register(self, subject: str, schema: Json) -> Json:
        schema = self.normalise({key: value for key, value in schema.items() if value and value != "AVRO"})
        if schema not in self.schemas:
            self.schemas.append(schema)
        number, versions = self.schemas.index(schema) + 1, self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        version, guid = versions.index(number) + 1, str(uuid.UUID(int=number))
        return {"subject": subject, "id": number, "guid": guid, "version": version, **schema}

    def read(self, path: list[str], subject: str | None, headers: dict[str, str]) -> tuple[int, Json]:
        self.reads.append("/".join(path))
        self.last_headers = headers
        self.awake.wait(30)
        if self.authorization and headers.get("authorization") != self.authorization:
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if self.failures:
            return self.failures.pop(0), {"error_code": 50001, "message": "Error in the backend data store"}
        for name, context in self.contexts.items():
            if subject in context.subjects:
                status, schema = context.read(path, subject, headers)
                return status, {**schema, "subject": f":.{name}:{subject}"}
            if path[0] == "subjects" and path[1].startswith(f":.{name}:"):
                return context.read(["subjects", path[1].removeprefix(f":.{name}:"), *path[2:]], None, headers)
        match path:
            case ["schemas", "ids", _] if self.checks_subjects and subject and subject not in self.subjects:
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case ["schemas", "guids", guid] if 1 <= uuid.UUID(guid).int <= len(self.schemas):
                return 200, self.schemas[uuid.UUID(guid).int - 1]
            case ["schemas", "ids", number] if 1 <= int(number) <= len(self.schemas):
                return 200, self.schemas[int(number) - 1]
            case ["schemas", "ids" | "guids", _]:
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case ["subjects", name, "versions", version] if name in self.subjects:
                return 200, self.register(name, self.schemas[self.subjects[name][int(version) - 1] - 1])
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}


@contextlib.contextmanager
def registry(tls: ssl.SSLContext | None = None) -> Iterator[Registry]:
    state = Registry()

    class Handler(BaseHTTPRequestHandler):
        def parts(self) -> list[str]:
            return [unquote(part) for part in urlsplit(self.path).path.strip("/").split("/")]

        def answer(self, status: int, body: Json) -> None:
            data = json.dumps(body).encode()
            with contextlib.suppress(OSError):
                self.send_response(status)
                self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
                self.send_header("Content-Length", str(len(data)))
                if status == 302:
                    self.send_header("Location", f"{state.url}/elsewhere")
                if status != 200 and state.retry_after is not None:
                    self.send_header("Retry-After", str(state.retry_after))
                self.end_headers()
                self.wfile.write(data)

        def do_GET(self) -> None:
            subject = parse_qs(urlsplit(self.path).query).get("subject", [None])[0]
            self.answer(*state.read(self.parts(), subject, {name.lower(): text for name, text in self.headers.items()}))

        def do_POST(self) -> None:
            self.answer(
                200, state.register(self.parts()[1], json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            )

        def log_message(self, format: str, *args: Any) -> None:
            pass

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        state.url = f"http{'s' if tls else ''}://{HOST}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield state
        finally:
            state.awake.set()
            server.shutdown()
