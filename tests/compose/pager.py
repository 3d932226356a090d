"""Prints a line for each alert that Alertmanager posts to the port given."""

import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer


class Pager(BaseHTTPRequestHandler):
    def do_POST(self):
        for alert in json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]:
            labels = alert["labels"]
            is_outage = labels.get("kind") in ("link-down", "neighbour-down")
            print(alert["status"], labels["far_asn"] if is_outage else labels, flush=True)
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


HTTPServer(("", int(sys.argv[1])), Pager).serve_forever()
