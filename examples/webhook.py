"""A receiver for Alertmanager's webhooks. It needs only the standard library.

    python examples/webhook.py --port 9095

It prints a line for each alert: put your own pager or chat in `notify`.
"""

import argparse
import json
from http.server import BaseHTTPRequestHandler, HTTPServer


def notify(line: str) -> None:
    print(line, flush=True)


def describe(receiver: str, alert: dict) -> str:
    labels, notes = alert["labels"], alert.get("annotations", {})
    state = labels.get("severity", "firing") if alert["status"] == "firing" else "resolved"
    line = f"{receiver} [{state}] {labels['alertname']}: {notes.get('summary', '')} ({notes.get('runbook', '')})"
    # A symbol comes from the feed, and must not start a line of its own or steer a terminal.
    return "".join(letter if letter.isprintable() else " " for letter in line)


class Handler(BaseHTTPRequestHandler):
    timeout = 10

    def do_POST(self) -> None:
        try:
            group = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            lines = [describe(group["receiver"], alert) for alert in group["alerts"]]
        except (ValueError, KeyError, TypeError):
            self.send_error(400, "This is not a notification from Alertmanager")
            return
        # If this fails there is no answer, and Alertmanager tries again.
        for line in lines:
            notify(line)
        self.send_response(204)
        self.end_headers()

    def log_request(self, *_: object) -> None:
        """The alerts are the log."""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Print the alerts that Alertmanager sends.")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=9095)
    arguments = parser.parse_args()
    HTTPServer((arguments.host, arguments.port), Handler).serve_forever()
