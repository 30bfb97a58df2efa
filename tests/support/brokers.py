"""A Kafka broker for tests, on loopback.

By default it is librdkafka's mock. TIERD_KAFKA_LIBS names a folder with the jars of an Apache Kafka
that uses ZooKeeper, which is then started instead. TIERD_BROKER names a broker that is already
running; the tests then leave it up. TIERD_KAFKA_SETTINGS adds
librdkafka settings, as KEY=VALUE separated by spaces.
"""
import os
import secrets
import socket
import subprocess

import pytest

from harness import BUILD, eventually, free_port_pair, run


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Broker:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port_pair()
        self.libs = os.environ.get("TIERD_KAFKA_LIBS")
        self.is_ours = "TIERD_BROKER" not in os.environ
        self.address = os.environ.get("TIERD_BROKER", f"127.0.0.1:{self.port}")
        self.prefix = f"test-{secrets.token_hex(4)}"
        self.process = self.zookeeper = None
        self.faults = []  # the mock's; see broker.c
        # The mock always lets a fetch wait for its whole time.
        self.settings = {"fetch.wait.max.ms": 10} if self.is_ours and not self.libs else {}
        self.settings.update(pair.split("=", 1)
                             for pair in os.environ.get("TIERD_KAFKA_SETTINGS", "").split())

    def spawn(self, port, *command):
        with open(self.folder / "broker.log", "ab") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log)
        eventually(lambda: is_listening(port) or process.poll() is not None, "the broker", 120)
        return process

    def java(self, port, main, properties):
        file = self.folder / f"{main}.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        return self.spawn(port, "java", "-Xmx300m", "-XX:TieredStopAtLevel=1", "-cp",
                          f"{self.libs}/*", main, file)

    def start_apache(self):
        self.zookeeper = self.zookeeper or self.java(
            self.port + 1, "org.apache.zookeeper.server.ZooKeeperServerMain",
            {"dataDir": self.folder / "zookeeper", "clientPort": self.port + 1, "tickTime": 500,
             "clientPortAddress": "127.0.0.1"})
        self.process = self.java(self.port, "kafka.Kafka", {
            "broker.id": 0, "listeners": f"PLAINTEXT://{self.address}",
            "log.dirs": self.folder / "kafka", "zookeeper.connect": f"127.0.0.1:{self.port + 1}",
            "zookeeper.session.timeout.ms": 2000, "zookeeper.connection.timeout.ms": 30000})
        # It refuses to start while ZooKeeper still has the session of the one that was killed.
        if self.kcat("-L").returncode or self.process.poll() is not None:
            self.kill()
        return self.process

    def start(self):
        if self.libs:
            eventually(self.start_apache, "Apache Kafka", 120)
        elif self.is_ours:
            self.process = self.spawn(self.port, BUILD / "tests/broker", str(self.port),
                                      *self.faults)
        return self

    def inject(self, fault):
        """From the next start on."""
        if self.libs or not self.is_ours:
            pytest.skip("only the mock broker has faults")
        self.faults = [fault]

    def kill(self):
        if self.process:
            self.process.kill(), self.process.wait()
        self.process = None

    def close(self):
        self.kill()
        if self.zookeeper:
            self.zookeeper.kill(), self.zookeeper.wait()

    def kcat(self, *arguments, **options):
        settings = [f"-X{key}={value}" for key, value in self.settings.items()]
        return run("kcat", "-b", self.address, *settings, *arguments, **options)

    def read(self, topic):
        """Every message of the topic, as bytes."""
        file = self.folder / "messages"
        with open(file, "wb") as out:
            settings = [f"-X{key}={value}"  # so that the end comes before the next heartbeat
                        for key, value in {**self.settings, "fetch.wait.max.ms": 10}.items()]
            subprocess.run(["kcat", "-b", self.address, *settings, "-C", "-t", topic, "-e", "-q",
                            "-f", "%S:%s"], stdout=out, timeout=60)
        data, messages = file.read_bytes(), []
        while data:
            size, _, data = data.partition(b":")
            messages.append(data[:int(size)])
            data = data[int(size):]
        return messages

    def write(self, topic, messages):
        files = [self.folder / f"message{number}" for number in range(len(messages))]
        for file, message in zip(files, messages):
            file.write_bytes(message)
        assert self.kcat("-P", "-t", topic, "-p", "0", *files).returncode == 0
