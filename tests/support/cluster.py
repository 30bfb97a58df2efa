"""A broker, a controller, three tier nodes and two frontends, as separate processes."""
import contextlib
import secrets
import select
import socket
import socketserver
import ssl
import threading

from brokers import Broker
from harness import Tierd, stopping, eventually, free_port_pair, make_certificate


class Link(socketserver.ThreadingTCPServer):
    """The network in front of a node. While it is cut, bytes wait; they then arrive late."""

    daemon_threads = allow_reuse_address = True
    block_on_close = False
    request_queue_size = 128

    def __init__(self, port):
        super().__init__(("127.0.0.1", free_port_pair()), None)
        self.port, self.whole, self.bytes = port, threading.Event(), 0
        self.tap = None  # if set, it sees what goes to the node, and returns what is passed on
        self.whole.set()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def finish_request(self, client, _):
        address = ("127.0.0.1", self.port)
        with contextlib.suppress(OSError), socket.create_connection(address) as node:
            other = {client: node, node: client}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := (source := select.select(list(other), [], [])[0][0]).recv(1 << 18):
                self.whole.wait()
                self.bytes += len(data)
                other[source].sendall(self.tap(data) if self.tap and source is client else data)

    def close(self):
        self.whole.set(), self.shutdown(), self.server_close()


class Cluster(contextlib.ExitStack):
    """`config` is shared by every role. `linked` names those that are reached through a Link."""

    def __init__(self, folder, linked=()):
        super().__init__()
        self.folder, self.linked, self.links = folder, linked, {}
        self.broker = Broker(folder)
        self.callback(self.broker.close)
        (folder / "secret").write_text(secrets.token_hex(32) + "\n")
        self.config = Tierd(folder).config
        self.config["kafka"] = self.broker.settings
        self.controller = self.member("controller", "controller")
        self.nodes = {tier: self.member(tier, "tier", "--tier", tier)
                      for tier in ["ssd", "hdd", "cold"]}
        self.frontends = [self.member(f"frontend{number}", "frontend") for number in range(2)]
        self.config["cluster"] = {
            "brokers": self.broker.address, "topic_prefix": self.broker.prefix, "timeout": "3s",
            "controller": self.controller.reached_at, "secret_file": folder / "secret"}
        for tier, node in self.nodes.items():
            self.config[f"tier {tier}"]["node"] = node.reached_at

    def member(self, name, role, *arguments):
        member = self.enter_context(stopping(Tierd(self.folder / "roles" / name)))
        port = free_port_pair()
        member.config = self.config
        member.arguments = ["--role", role, *arguments, "--set", f"server.listen=127.0.0.1:{port}",
                            "--set", f"server.state_dir={member.folder / 'state'}"]
        if name in self.linked:
            self.links[name] = Link(port)
            self.callback(self.links[name].close)
            port = self.links[name].server_address[1]
        member.reached_at = f"http://127.0.0.1:{port}"
        return member

    def use_tls(self):
        certificate, key = self.folder / "cluster.pem", self.folder / "cluster.key"
        make_certificate(certificate, key)
        self.config["server"].update(tls_certificate=certificate, tls_key=key)
        self.config["cluster"]["ca_file"] = certificate
        for keys in self.config.values():
            for name in {"node", "controller"} & set(keys):
                keys[name] = keys[name].replace("http:", "https:")
        for member in [*self.nodes.values(), self.controller, *self.frontends]:
            member.tls = ssl.create_default_context(cafile=certificate)

    def start(self):
        self.broker.start()
        for member in [*self.nodes.values(), self.controller, *self.frontends]:
            member.start()
        self.await_health()
        return self

    def members(self):
        return self.controller.status()["cluster"]["nodes"]

    def await_health(self):
        """Until every tier is online and every member has been heard afresh, and is up to date."""
        def is_healthy():
            status = self.controller.status()
            members = status["cluster"]["nodes"]
            return (all(tier["state"] == "online" for tier in status["tiers"])
                    and status["cluster"]["broker_reachable"]
                    and len(members) == len(self.nodes) + len(self.frontends)
                    and all(member["state"] == "up" and member["silent_seconds"] < 1
                            and member["changes_behind"] is not None for member in members))

        eventually(is_healthy, "the cluster to be healthy")
