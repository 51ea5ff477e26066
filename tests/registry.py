"""A small Schema Registry on 127.0.0.1, with as much of Confluent's protocol as its serializers and our client use."""

import base64
import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class Registry(ThreadingHTTPServer):
    """Set `failing` to a status to give for everything, and `login` to "user:password" to ask for one."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.entries, self.asked, self.failing, self.login = [], [], None, None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def register(self, subject, **body):
        versions = [entry for entry in self.entries if entry["subject"] == subject]
        if same := [entry for entry in versions if entry["schema"] == body["schema"]]:
            return same[0]
        number = len(self.entries) + 1
        names = {"id": number, "guid": str(uuid.UUID(int=number)), "subject": subject, "version": len(versions) + 1}
        self.entries.append(body | names)
        return self.entries[-1]

    def frame(self, **body):
        """The bytes that a value of this schema begins with."""
        return self.register("value", **body)["id"].to_bytes(5)

    def find(self, path):
        for entry in self.entries:
            subject = f"/subjects/{entry['subject']}/versions/{entry['version']}"
            if path in (f"/schemas/ids/{entry['id']}", f"/schemas/guids/{entry['guid']}", subject):
                return 200, entry
        if path.startswith(("/schemas/", "/subjects/")):
            return 404, {"error_code": 40403, "message": "Schema not found"}
        return (200, []) if path == "/subjects" else (404, {"error_code": 404, "message": "HTTP 404 Not Found"})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, path = self.server, unquote(self.path.partition("?")[0])
        server.asked.append(path)
        if (
            server.login
            and self.headers["Authorization"] != f"Basic {base64.b64encode(server.login.encode()).decode()}"
        ):
            self._reply(401, {"error_code": 401, "message": "Unauthorized"})
        else:
            self._reply(*(server.failing, {}) if server.failing else server.find(path))

    def do_POST(self):
        subject = unquote(re.match(r"/subjects/([^/?]+)", self.path)[1])
        self._reply(
            200, self.server.register(subject, **json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        )

    def _reply(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass
