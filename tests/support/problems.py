"""The daemon's list of problems, and a receiver for its alerts."""
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from harness import eventually


def codes(problems):
    return sorted(problem["code"] for problem in problems)


def listed(tierd):
    return codes(tierd.status()["problems"])


def await_problem(tierd, code):
    """Returns its entry, once the status has one."""
    return eventually(lambda: next(
        (problem for problem in tierd.status()["problems"] if problem["code"] == code), None), code)


def await_all_well(tierd):
    eventually(lambda: not listed(tierd), "the problems to end")


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver, status = self.server, self.server.status
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        receiver.tries.append((self.path, self.headers))
        if status is None:
            receiver.closing.wait()
            return
        if status == 200:
            receiver.alerts.append(body)
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *unused):
        pass


class Receiver(ThreadingHTTPServer):
    """Answers with `status`, or with None not at all. `alerts` has the bodies that it accepted."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.status, self.tries, self.alerts = 200, [], []
        self.closing = threading.Event()
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/storage"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *unused):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def history(self):
        return [codes(alert["problems"]) for alert in self.alerts]

    def await_alert(self, *expected):
        """Until the latest has exactly these codes."""
        eventually(lambda: self.history()[-1:] == [sorted(expected)], f"an alert of {expected}")
