"""A disk of a daemon that can be made full, read-only, frozen, hung or dead, and then cured."""
import contextlib
import os
import shutil
import signal
import subprocess
import threading
from concurrent.futures import Future
from pathlib import Path

from disks import fill, make_image, shut_down, write_back
from harness import PATIENCE, eventually, need, need_root

# What status calls each, and whether the disk can still be read.
AILMENTS = {"full": ("full", True), "read-only": ("read-only", True), "frozen": ("slow", True),
            "hung": ("slow", False), "dead": ("gone", False)}


def system(*command):
    subprocess.run(command, check=True)


def in_background(action, *arguments):
    """Gives its future. Unlike an executor's, the thread may stay stuck when the test ends."""
    future = Future()

    def run():
        try:
            future.set_result(action(*arguments))
        except BaseException as failure:
            future.set_exception(failure)

    threading.Thread(target=run, daemon=True).start()
    return future


def in_time(action, *arguments):
    """Fails if the action waits for a disk that is not going to answer."""
    return in_background(action, *arguments).result(PATIENCE / 2)


class Patient(contextlib.ExitStack):
    """The volume becomes a folder on an ext4 of its own; one that is to hang, behind mergerfs."""

    def __init__(self, tierd, volume, ailment=None, size="64M", *options):
        super().__init__()
        need_root()
        self.tierd, self.volume, self.ailment = tierd, volume, ailment
        self.root = tierd.root(volume)
        self.disk = Path(f"{self.root}.disk")
        self.image = Path(f"{self.root}.img")
        self.server, self.is_sick = None, False
        self.disk.mkdir()
        make_image(self.image, size, "-m", "0", *options)
        self.plug_in()
        self.callback(self.unplug)
        self.callback(self.release)

    def plug_in(self):
        system("mount", "-o", "loop,errors=remount-ro,noinit_itable", self.image, self.disk)
        (self.disk / "data").mkdir(exist_ok=True)
        if self.ailment != "hung":
            system("mount", "--bind", self.disk / "data", self.root)
            return
        need("mergerfs")
        self.server = subprocess.Popen(["mergerfs", "-f", "-o", "minfreespace=1,use_ino",
                                        self.disk / "data", self.root])
        eventually(self.root.is_mount, "mergerfs")

    def unplug(self):
        for point in self.root, self.disk:
            subprocess.run(["umount", "--lazy", "--quiet", point])
        if self.server:
            self.server.kill(), self.server.wait()

    def strike(self):
        write_back(self.disk)
        self.is_sick = True
        if self.ailment == "full":
            fill(self.disk)
        elif self.ailment == "read-only":  # as ext4 does after an error, with files open or not
            device = os.stat(self.disk).st_dev
            name = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}").resolve().name
            Path("/sys/fs/ext4", name, "trigger_fs_error").write_text("test")
        elif self.ailment == "frozen":
            system("fsfreeze", "--freeze", self.disk)
        elif self.ailment == "hung":
            self.server.send_signal(signal.SIGSTOP)
            os.waitid(os.P_PID, self.server.pid, os.WSTOPPED | os.WNOWAIT)
        else:
            shut_down(self.disk / "data")

    def release(self):
        """Lets go of whatever is stuck on it."""
        if self.is_sick and self.ailment == "frozen":
            system("fsfreeze", "--unfreeze", self.disk)
        if self.is_sick and self.ailment == "hung":
            self.server.send_signal(signal.SIGCONT)
        self.is_sick = False

    def cure(self):
        self.release()
        if self.ailment == "full":
            (self.disk / "hog").unlink()
        elif self.ailment in ("read-only", "dead"):
            # A new image, since whatever still holds the old one keeps its file system alive.
            self.unplug()
            Path(shutil.copy(self.image, f"{self.image}.new")).replace(self.image)
            self.plug_in()
        self.await_health("healthy")

    def await_health(self, health):
        eventually(lambda: self.tierd.volume(self.volume)["health"] == health,
                   f"{self.volume} to be {health}")

    @property
    def settings(self):
        return self.tierd.config[f"tier {self.volume.partition(':')[0]}"]

    def await_notice(self):
        """Only now is a hang quick to count, so that a busy host cannot pass for one before."""
        if self.ailment in ("frozen", "hung"):
            self.settings["hung_after"] = "2s"
            assert self.tierd.reload()
        self.await_health(AILMENTS[self.ailment][0])


@contextlib.contextmanager
def patient(tierd, volume, *arguments):
    """The daemon is stopped before its disk is taken away, and after that is released."""
    with Patient(tierd, volume, *arguments) as sick:
        sick.settings["patience"] = "0.5s"
        try:
            yield sick
        finally:
            sick.release()
            if tierd.process:
                tierd.stop()
