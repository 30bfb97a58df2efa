"""A daemon on disk images in memory, which can be switched on in any saved state."""
import contextlib
import ctypes
import itertools
import os
import subprocess
import tempfile
from pathlib import Path

from disks import capture, commit_journal, copy_image, make_image, sectors_written, write_back
from explorer.clients import Connection
from harness import PATIENCE, Tierd, eventually, frozen
from mounts import LIBC, helpers_of, remove_mount

DETACH = 2
FAST_SCRUB, SLOW_SCRUB = "10GB/s", "50KB/s"
# How much of its cache a disk had written when the power went.
LEVELS = {"as-is": lambda folder: None, "committed": commit_journal, "flushed": write_back}


def unmount(folder):
    """Does nothing if nothing is mounted there."""
    LIBC.umount2(os.fsencode(folder), ctypes.c_int(DETACH))


@contextlib.contextmanager
def memory_folder():
    with tempfile.TemporaryDirectory(prefix="tierd-explorer-") as folder:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4G,mode=755", "tmpfs", folder],
                       check=True)
        try:
            yield Path(folder)
        finally:
            unmount(folder)


class PlainRig:
    """One ext4 disk with no daemon, against which the model itself is tested."""
    disks = ["ssd"]
    has_daemon = hands_over = False
    # By default ext4 only starts to write a file that is renamed over another. If its journal is
    # committed before that ends, a cut leaves zeros. The model does not allow that, and with this
    # option ext4 does not do it.
    mount_options = "loop,dioread_lock"

    def __init__(self, folder):
        self.folder, self.numbers = folder, itertools.count()
        self.pool = self.root("ssd")
        self.mounted, self.saved = {}, []
        # It is sparse, and this large because writers pass through only where there is room.
        # A smaller journal would fill during one phase, and be committed unasked.
        self.blank = folder / "blank.img"
        if not self.blank.exists():
            make_image(self.blank, "12G", "-N", "16384", "-J", "size=32", "-O", "^resize_inode",
                       "-E", "lazy_itable_init=0,lazy_journal_init=1")

    def root(self, disk):
        return self.folder / disk / "data"

    def new_image(self):
        return self.folder / f"{next(self.numbers)}.img"

    def plug_in(self, images):
        """Mounts a copy of each."""
        for disk, image in images.items():
            self.mounted[disk] = self.new_image()
            copy_image(image, self.mounted[disk])
            (self.folder / disk).mkdir(exist_ok=True)
            subprocess.run(["mount", "-t", "ext4", "-o", self.mount_options, self.mounted[disk],
                            self.folder / disk], check=True)
            if image == self.blank:
                self.root(disk).mkdir()

    def plug_in_empty(self):
        self.plug_in(dict.fromkeys(self.disks, self.blank))

    def flush(self):
        for disk in self.disks:
            write_back(self.folder / disk)

    def save_levels(self):
        """{disk: {level: image}}. Levels between which a disk wrote nothing share an image."""
        images = {disk: {} for disk in self.disks}
        written = dict.fromkeys(self.disks)
        for level, advance in LEVELS.items():
            for disk, levels in images.items():
                advance(self.folder / disk)
                if sectors_written(self.folder / disk) == written[disk]:
                    levels[level] = list(levels.values())[-1]
                    continue
                levels[level] = self.new_image()
                self.saved.append(levels[level])
                written[disk] = capture(self.folder / disk, self.mounted[disk], levels[level])
        return images

    def start(self):
        pass

    def switch_off(self):
        for disk in list(self.mounted):
            unmount(self.folder / disk)
            self.mounted.pop(disk).unlink()

    def close(self):
        self.switch_off()
        for image in self.saved:
            image.unlink()


class Rig(PlainRig):
    """The daemon stays paused, so that it copies only at a copy step. It still moves on request."""
    has_daemon = True
    mount_options = "loop"

    def __init__(self, folder, settings, binary, prepare=None):
        super().__init__(folder)
        hard_disks = ["hdd", "hdd2"][:settings.copies]
        self.volumes = ["ssd", *hard_disks]
        self.disks = self.volumes + ["catalog"] * (settings.catalog == "own")
        self.pool, self.http, self.paused = folder / "pool", None, False
        self.tierd = Tierd(folder / "daemon")
        self.hands_over = Path(binary).resolve() == self.tierd.binary
        if self.hands_over:
            self.tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
        else:  # an earlier release lacks that key, and these
            self.tierd.tier_defaults = {}
        self.has_keeper = False
        self.tierd.binary = binary
        del self.tierd.config["tier cold"]
        self.tierd.config["server"].update(
            state_dir=folder / ("catalog" if settings.catalog == "own" else "ssd") / "state",
            mount=self.pool, passthrough=settings.passthrough, scrub_bandwidth=FAST_SCRUB,
            memory_cache=0)
        self.tierd.config["policy"].update(copies=settings.copies, copy_within="1ms")
        self.tierd.config["tier ssd"].update(path=self.root("ssd"), capacity="90%")
        self.tierd.config["tier hdd"].update(path=[*map(self.root, hard_disks)], capacity="90%")
        if prepare:
            prepare(self.tierd)

    def plug_in_empty(self):
        """An empty store, which is paused before it has any file to copy."""
        super().plug_in_empty()
        self.start()
        self.paused = False
        self.pause()
        self.stop()
        self.end_keeper()  # a daemon that takes over would serve before it has found the files

    def start(self):
        self.tierd.log_file.unlink(missing_ok=True)
        self.tierd.start()
        assert ("took over" in self.tierd.log) == self.has_keeper
        self.has_keeper = self.hands_over
        self.http = Connection(self.tierd.url)
        eventually(lambda: self.http.ask("GET", "/healthz")[0] == 200, "the mount")

    def stop(self):
        self.http.link.close()
        self.tierd.stop()

    def kill_and_hand_over(self):
        self.http.link.close()
        self.tierd.kill()
        self.start()

    def end_keeper(self):
        """It has the redo log in its memory, which no power cut would spare."""
        if self.has_keeper:
            remove_mount(self.tierd)
            eventually(lambda: not helpers_of(self.tierd), "the keeper to end")
        self.has_keeper = False

    def pause(self):
        if not self.paused:
            self.http.demand("POST", "/v1/pause", "{}")
        self.paused = True

    def make_copies(self):
        def is_safe():
            status = self.tierd.status()
            assert not status["findings"]["damaged"], "a file that nothing harmed counts as damaged"
            return status["at_risk"] == 0

        self.http.demand("POST", "/v1/resume", "{}")
        self.paused = False
        eventually(is_safe, "every file to have its copies")
        self.tierd.settle()
        self.tierd.await_tasks()

    @contextlib.contextmanager
    def scrubbing(self):
        """Within the block a scrub is under way, and dwells on each file that it has read."""
        def set_pace(bandwidth):
            self.tierd.config["server"]["scrub_bandwidth"] = bandwidth
            assert self.tierd.reload()

        def scrub():
            return self.tierd.status()["scrub"]

        set_pace(SLOW_SCRUB)
        passes = scrub()["passes"]
        self.http.demand("POST", "/v1/scrub", "{}")
        eventually(lambda: scrub()["bytes"] or scrub()["passes"] > passes, "the scrub to begin")
        yield
        set_pace(FAST_SCRUB)
        eventually(lambda: scrub()["passes"] > passes, "the scrub")

    def save_levels(self):
        with frozen(self.tierd):
            return super().save_levels()

    def disk_of(self, copy):
        """Of a copy as /v1/stat lists it."""
        return Path(copy["volume"]).parent.name

    def quarantined(self):
        return sum(file.is_file() for file in self.tierd.private_files("quarantine"))

    def switch_off(self):
        if self.http:
            self.http.link.close()
        process, self.tierd.process = self.tierd.process, None
        if process:
            process.kill(), process.wait()
        self.end_keeper()
        unmount(self.pool)
        super().switch_off()
