"""Trees of small files into the daemon and out again, by tierctl and by rclone over WebDAV."""
import os
import shutil
import subprocess
from typing import Iterator

from bench.figures import Figure, Median, Setup
from bench.rig import KIB, new_daemon, plant, running, timed
from harness import BUILD, read_tree

WORKS = ["tierctl put -r", "The same again, with --skip-unchanged", "tierctl get -r"]
JOBS = "16"


def commands(url: str, tree: str, back: str, transfers: str) -> list[list[str]]:
    """One for each of WORKS. With no `transfers` they are tierctl's, otherwise rclone's."""
    if not transfers:
        tierctl = [str(BUILD / "tierctl"), "--url", url, "--quiet", "--recursive"]
        return [[*tierctl, "put", tree, "t"], [*tierctl, "put", "--skip-unchanged", tree, "t"],
                [*tierctl, "get", "t", back]]
    rclone = ["rclone", "--config", os.devnull, "--quiet", "--webdav-url", f"{url}/dav/",
              "--webdav-vendor", "owncloud", "--transfers", transfers, "copy"]
    return [[*rclone, tree, ":webdav:t"]] * 2 + [[*rclone, ":webdav:t", back]]


def trees(setup: Setup) -> Iterator[Figure]:
    """Few files, since rclone sends WebDAV no more than about 100 requests a second."""
    count, tree, back = setup.scaled(1_000), setup.folder / "tree", setup.folder / "back"
    plant(tree, range(count), 4 * KIB)
    seconds: dict[str, list[list[float]]] = {"": [], JOBS: []}

    def turn(transfers: str) -> float:
        with running(new_daemon(setup.folder / "turn")) as daemon:
            seconds[transfers].append([
                timed(lambda: subprocess.run(command, check=True))
                for command in commands(daemon.url, str(tree), str(back), transfers)])
        assert read_tree(back) == read_tree(tree)
        shutil.rmtree(back)
        shutil.rmtree(daemon.folder)
        os.sync()
        return 0

    setup.in_turns(lambda: turn(""), lambda: turn(JOBS))
    ours, theirs = ([Median(count / time for time in work) for work in zip(*turns)]
                    for turns in seconds.values())
    for work, our_rate, their_rate in zip(WORKS, ours, theirs):
        yield Figure(f"{work}, {count:,} files", our_rate, their_rate, "/s",
                     f"rclone copy --transfers {JOBS}", 1)
