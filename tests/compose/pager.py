"""Prints a line for each alert that Alertmanager posts to the port given."""

import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer


class Pager(BaseHTTPRequestHandler):
    def do_POST(self):
        for alert in json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]:
            print(alert["status"], alert["labels"].get("far_asn", alert["labels"]["alertname"]), flush=True)
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


HTTPServer(("", int(sys.argv[1])), Pager).serve_forever()
