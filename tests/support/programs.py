"""Runs real programs on a folder: a shell script, or a Samba server with its client."""
import contextlib
import os
import subprocess

from harness import PATIENCE, eventually, free_port_pair, run
from machine import must


def shell(script, folder, **variables):
    return must("sh", "-ec", script, cwd=folder,
                env={"PATH": os.environ["PATH"], "HOME": str(folder), **variables})


@contextlib.contextmanager
def samba(home, share):
    """Serves on loopback to the users daemon and bin. Gives a function that runs smbclient."""
    port, config = free_port_pair(), home / "smb.conf"
    home.mkdir()
    folders = "".join(f"{kind} = {home}\n" for kind in [
        "private dir", "lock directory", "state directory", "cache directory", "pid directory",
        "ncalrpc dir"])
    config.write_text(f"""[global]
        interfaces = 127.0.0.1\nbind interfaces only = yes\nsmb ports = {port}\n{folders}
        disable netbios = yes\nload printers = no\nlog file = {home}/log
        [pool]\npath = /mnt\nread only = no\nvfs objects = acl_xattr\ncreate mask = 0644\n""")
    for user in ["daemon", "bin"]:
        must("smbpasswd", "-c", config, "-s", "-a", user, input="secret\nsecret\n")

    def client(user, commands):
        return run("smbclient", "-s", config, "-p", port, "-U", f"{user}%secret",
                   "//127.0.0.1/pool", "-c", commands, cwd=home)

    # Its users could not pass through the folders above the share.
    server = subprocess.Popen(
        ["unshare", "--mount", "sh", "-ec", 'mount --bind "$0" /mnt; exec smbd -F -s "$1"',
         share, config], stdin=subprocess.DEVNULL)
    try:
        eventually(lambda: client("bin", "ls").returncode == 0, "Samba")
        yield client
    finally:
        server.terminate(), server.wait(PATIENCE)
