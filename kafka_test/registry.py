"""A small stand-in for Confluent's Schema Registry, which Maven Central does not have.

It serves the calls of the published REST interface that Confluent's serializers and the
extension make.
"""

import contextlib
import json
import ssl
import threading
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import unquote, urlsplit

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
        self.reads: list[str] = []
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
        return {"subject": subject, "id": number, "version": versions.index(number) + 1, **schema}

    def read(self, path: list[str], authorization: str | None) -> tuple[int, Json]:
        self.reads.append("/".join(path))
        self.awake.wait(30)
        if self.authorization and authorization != self.authorization:
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if self.failures:
            return self.failures.pop(0), {"error_code": 50001, "message": "Error in the backend data store"}
        match path:
            case ["schemas", "ids", number] if 1 <= int(number) <= len(self.schemas):
                return 200, self.schemas[int(number) - 1]
            case ["schemas", "ids", _]:
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case ["subjects", subject, "versions", version] if subject in self.subjects:
                return 200, self.register(subject, self.schemas[self.subjects[subject][int(version) - 1] - 1])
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
                self.end_headers()
                self.wfile.write(data)

        def do_GET(self) -> None:
            self.answer(*state.read(self.parts(), self.headers["Authorization"]))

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
