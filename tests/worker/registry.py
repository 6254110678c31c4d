"""A Schema Registry on loopback, with the routes, bodies and error codes of Confluent's REST API."""

import base64
import copy
import json
import re
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient


class StandInRegistry:
    """A context manager. Set `status` or `delay` to break it, and `authorization` to demand that header."""

    has_guids = True

    def __init__(self, tls=None):
        self.schemas, self.subjects, self.requests = [], {}, []
        self.status, self.delay, self.authorization, self.lists = None, 0, None, True
        self.converts = True
        self.contexts, self.oauth_answer = {}, None
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry, self._server.handle_error = self, lambda *_: None
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def client(self):
        return SchemaRegistryClient({"url": self.url})

    def demand_password(self, login):
        self.authorization = f"Basic {base64.b64encode(login.encode()).decode()}"

    def register(self, subject, body):
        """Returns the version's description. Equal schemas share an id."""
        schema = {key: body[key] for key in ("schema", "schemaType", "references") if body.get(key)}
        if schema.get("schemaType") == "AVRO":
            del schema["schemaType"]  # the default, which the API leaves out
        if schema not in self.schemas:
            self.schemas.append(schema)
        number, versions = self.schemas.index(schema) + 1, self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        return self._version(subject, versions.index(number) + 1)

    def frame(self, schema, kind="AVRO"):
        """Registers a schema, and returns what a record of it starts with."""
        text = schema if isinstance(schema, str) else json.dumps(schema)
        return b"\0" + self.register("any", {"schema": text, "schemaType": kind})["id"].to_bytes(4)

    def context(self, name):
        """Adds a context, such as ".eu", whose ids and subjects are its own."""
        context = self.contexts[name] = copy.copy(self)
        context.schemas, context.subjects, context.contexts = [], {}, {}
        return context

    def answer(self, method, path, query, body):
        for name, context in self.contexts.items():
            if path.startswith(prefix := f"/subjects/{quote(f':{name}:', safe='')}"):
                return context.answer(method, "/subjects/" + path.removeprefix(prefix), query, body)
            # As Confluent's registry does, it finds an id's context by the subject, if it is given one.
            match, subject = re.fullmatch(r"/schemas/ids/(\d+)(/versions)?", path), query.get("subject")
            if match and int(match[1]) in context.subjects.get(subject, ()):
                versions = 200, [{"subject": f":{name}:{subject}", "version": 1}]
                return versions if match[2] else context.answer(method, path, query, body)
        if match := re.fullmatch(r"/schemas/(?:ids/(\d+)|guids/([\w-]{36}))", path):
            number = int(match[1]) if match[1] else uuid.UUID(match[2]).int
            if not 1 <= number <= len(self.schemas):
                return 404, {"error_code": 40403, "message": "Schema not found"}
            return self._formatted(self.schemas[number - 1], query)
        if path == "/schemas" and self.lists:
            every = [self._version(s, v + 1) for s, ids in self.subjects.items() for v in range(len(ids))]
            return 200, every[int(query.get("offset", 0)) :][: int(query.get("limit", 1000))]
        if path == "/subjects":
            return 200, list(self.subjects)
        if match := re.fullmatch(r"/subjects/([^/]+)(/versions)?(?:/(\d+|latest))?", path):
            subject = unquote(match[1])
            if method == "POST" and match[2]:
                return 200, self.register(subject, body)
            if subject not in self.subjects:
                return 404, {"error_code": 40401, "message": "Subject not found"}
            if method == "POST":
                return 200, self.register(subject, body)
            version = len(self.subjects[subject]) if match[3] == "latest" else int(match[3])
            if not 1 <= version <= len(self.subjects[subject]):
                return 404, {"error_code": 40402, "message": "Version not found"}
            return self._formatted(self._version(subject, version), query)
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _version(self, subject, version):
        number = self.subjects[subject][version - 1]
        place = {"subject": subject, "version": version, "id": number, "guid": str(uuid.UUID(int=number))}
        return place | self.schemas[number - 1]

    def _formatted(self, schema, query):
        """Protobuf is registered as descriptors in base64, and given back so only on request.

        Without `converts` it does as Apicurio 3, which gives them back unasked and fails when asked.
        """
        if schema.get("schemaType") != "PROTOBUF":
            return 200, schema
        if query.get("format") == "serialized":
            return (200, schema) if self.converts else (500, {"error_code": 0, "message": "Syntax error"})
        return 200, (schema | {"schema": 'syntax = "proto3";'} if self.converts else schema)


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        registry, url = self.server.registry, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        registry.requests.append(url.path)
        time.sleep(registry.delay)
        given = self.headers.get("Authorization")
        if url.path == "/token":
            status, answer = registry.oauth_answer
        elif registry.status:
            status, answer = registry.status, {"error_code": registry.status, "message": "Broken"}
        elif registry.authorization not in (None, given):
            status, answer = 401, {"error_code": 401, "message": f"Unauthorized: {given}"}
        else:
            status, answer = registry.answer(
                self.command, url.path, dict(parse_qsl(url.query)), json.loads(body or "{}")
            )
        data = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_GET

    def log_message(self, *_):
        pass
