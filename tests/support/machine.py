"""A throw-away machine under real systemd, and a copy of the source, for tests that install."""
import contextlib
import os
import shutil
import signal
import subprocess
from pathlib import Path

from harness import PATIENCE, SOURCE, eventually, need_root, run, unavailable

PATH = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            unavailable(program)


def must(*command, **options):
    result = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                            timeout=1800, **options)
    assert result.returncode == 0, result.stdout[-5000:] + result.stderr[-5000:]
    return result.stdout


def copy_source(folder):
    """What a commit of the working tree would hold."""
    need("git")
    if not (SOURCE / ".git").exists():
        unavailable("a git checkout")
    names = must("git", "-c", f"safe.directory={SOURCE}", "-C", SOURCE, "ls-files", "-z",
                 "--cached", "--others", "--exclude-standard")
    for name in names.split("\0"):
        if (SOURCE / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(SOURCE / name, folder / name)


def own_cgroup():
    mounts = run("findmnt", "-n", "-t", "cgroup2", "-o", "TARGET").stdout.split()
    if not mounts:
        unavailable("cgroup v2")
    return Path(mounts[0] + Path("/proc/self/cgroup").read_text().split("0::")[1].strip())


class Machine:
    def __init__(self, pid, folder):
        self.pid = pid
        self.srv = folder / "srv"  # its /srv

    def attempt(self, script, **options):
        return run("nsenter", "--target", self.pid, "--all", "sh", "-ec", script,
                   env={"PATH": PATH}, **options)

    def sh(self, script, **options):
        result = self.attempt(script, **options)
        assert result.returncode == 0, f"{script}\n{result.stdout}{result.stderr}"
        return result.stdout.strip()

    def write(self, path, text):
        self.sh(f"mkdir -p '{Path(path).parent}'; cat >'{path}'", input=text)

    def service(self, name):
        """A property of tierd.service."""
        return self.sh(f"systemctl show --value -p {name} tierd")


@contextlib.contextmanager
def boot(folder):
    need_root()
    need("systemctl", "unshare", "nsenter")
    cgroup = own_cgroup() / f"tierd-test-{os.getpid()}"
    cgroup.mkdir()
    unshare = subprocess.Popen(
        ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "--mount", "--net", "--uts",
         "--ipc", "--cgroup", "bash", SOURCE / "tests/support/machine.sh", folder],
        stdin=subprocess.DEVNULL, start_new_session=True,
        preexec_fn=lambda: (cgroup / "cgroup.procs").write_text("0"))
    children = Path(f"/proc/{unshare.pid}/task/{unshare.pid}/children")

    def first_process():
        assert unshare.poll() is None, "the machine did not boot"
        pid = children.read_text().strip()
        return pid and Path(f"/proc/{pid}/comm").read_text() == "systemd\n" and int(pid)

    try:
        machine = Machine(eventually(first_process, "systemd"), folder)
        eventually(lambda: machine.attempt("systemctl is-system-running").returncode == 0, "boot")
        yield machine
    finally:
        if (folder / "srv/log").exists():
            print((folder / "srv/log").read_text(errors="replace")[-10000:])
        unshare.send_signal(signal.SIGKILL)
        unshare.wait(PATIENCE)
        eventually(lambda: "populated 0" in (cgroup / "cgroup.events").read_text(), "shutdown")
        for path, _, _ in os.walk(cgroup, topdown=False):
            os.rmdir(path)
