"""What one sequence has done in its folder, and what may be found there after a crash.

A file is a row of cells, and each cell bears the number of the write that filled it. The model
keeps every version of each file and every state of the folder. A promise says which of them are
too old to come back.
"""
import collections
import dataclasses
import functools

CELL = 1024
FIRST_VERSION = (1,) * 6  # a page and a half, so that a write can tear
ZEROS, GARBAGE = "_", "?"
LINK_TARGET = "elsewhere"

# What a name turned out to be. The kind is "file", "folder", "symlink" or the name of an error.
Found = collections.namedtuple("Found", "kind cells mode inode", defaults=[(), None, None])


@functools.lru_cache(maxsize=1 << 14)
def cell_bytes(folder, place, stamp):
    """No two cells are alike, so bytes from another file or offset show as garbage."""
    return f"{stamp:03} {place:03} {folder:>7}\n".encode() * (CELL // 16)


def to_bytes(folder, cells, first=0):
    return b"".join(cell_bytes(folder, place, stamp) for place, stamp in enumerate(cells, first))


def to_cells(folder, data):
    def stamp_of(place, cell):
        if cell[:3].isdigit() and cell == cell_bytes(folder, place, int(cell[:3])):
            return int(cell[:3])
        return ZEROS if cell == bytes(CELL) else GARBAGE

    return tuple(stamp_of(at // CELL, data[at:at + CELL]) for at in range(0, len(data), CELL))


def may_tear_into(versions, cells):
    """True if a crash among these versions of a file can leave these cells."""
    if cells in versions:
        return True
    shortest, longest = min(map(len, versions)), max(map(len, versions))
    return shortest <= len(cells) <= longest and all(
        place >= shortest if cell == ZEROS
        else any(version[place:place + 1] == (cell,) for version in versions)
        for place, cell in enumerate(cells))


class Node:
    """A file, folder or symlink, under whatever names."""

    def __init__(self, kind, cells=(), tier="ssd"):
        self.kind, self.tier = kind, tier
        self.versions = [cells]
        self.modes = [None]  # None is whichever it was made with
        self.born = self.named = 0  # the states in which it came, and last gained or lost a name
        self.replaced = None  # the node whose name it took
        self.whole_from = 0  # the oldest version that it may have in the state `born` and later

    @property
    def cells(self):
        return self.versions[-1]


@dataclasses.dataclass
class Promise:
    """The oldest state of the folder that may be found, and each node's oldest version and mode."""
    state: int = 0
    versions: dict = dataclasses.field(default_factory=dict)
    modes: dict = dataclasses.field(default_factory=dict)

    def cover_bytes(self, node):
        self.versions[node] = len(node.versions) - 1

    def cover(self, node):
        self.cover_bytes(node)
        self.modes[node] = len(node.modes) - 1


class Model:
    def __init__(self, start):
        first = Node("file", FIRST_VERSION, "hdd" if start == "hdd" else "ssd")
        self.states = [{"a": first}]
        self.name = "a"  # the name that the next step works on
        self.vacated = None  # the name that was last unlinked or renamed away
        self.stamps, self.names = 1, 0
        self.durable = Promise()  # holds through a power cut
        self.copied = Promise()  # holds through the death of the SSD and the catalog
        self.durable.cover(first)

    @property
    def tree(self):
        return self.states[-1]

    @property
    def file(self):
        return self.tree.get(self.name)

    # Changes.

    def new_cells(self, count):
        self.stamps += 1
        return (self.stamps,) * count

    def new_name(self):
        self.names += 1
        return f"n{self.names}"

    def change_names(self, changes):
        """One atomic change. None takes a name away."""
        touched = [*changes.values(), *map(self.tree.get, changes)]
        self.states.append({name: node for name, node in {**self.tree, **changes}.items() if node})
        for node in filter(None, touched):
            node.named = len(self.states) - 1

    def add(self, name, node):
        node.replaced = self.tree.get(name)
        self.change_names({name: node})
        node.born = node.named
        return node

    def rename(self):
        self.vacated, name = self.name, self.new_name()
        self.change_names({self.name: None, name: self.file})
        self.name = name

    def rename_over(self, source):
        """ext4 writes a file out before it lets it take another's place."""
        node = self.tree[source]
        node.replaced = self.file
        self.change_names({source: None, self.name: node})
        node.born, node.whole_from = node.named, len(node.versions) - 1

    def unlink(self):
        self.vacated = self.name
        self.change_names({self.name: None})
        self.name = next((name for name, node in self.tree.items() if node.kind == "file"),
                         self.name)

    # Acknowledgements.

    def file_synced(self):
        self.durable.cover(self.file)
        self.durable.state = max(self.durable.state, self.file.named)

    def folder_synced(self):
        self.durable.state = len(self.states) - 1

    def listed_twice(self, node):
        """A file that is said to have two copies exists, and is whole."""
        self.durable.cover_bytes(node)
        self.durable.state = max(self.durable.state, node.born)

    def nothing_at_risk(self):
        self.copied = self.latest()

    def latest(self):
        """The promise of a daemon that has not crashed."""
        promise = Promise(len(self.states) - 1)
        for node in self.tree.values():
            promise.cover(node)
        return promise

    # Verdicts.

    def versions_allowed(self, promise, state, node):
        oldest = promise.versions.get(node, 0)
        return node.versions[max(oldest, node.whole_from) if state >= node.born else oldest:]

    def fits(self, promise, state, name, found):
        node = self.states[state].get(name)
        if not node or node.kind != found.kind:
            return False
        modes = node.modes[promise.modes.get(node, 0):]
        return ((None in modes or found.mode in modes)
                and may_tear_into(self.versions_allowed(promise, state, node), found.cells))

    def allows(self, promise, found):
        """True if the folder is as it was at one moment since the promise, but for torn writes."""
        def is_state(state, tree):
            # Names of one node are one file, and names of two nodes are two.
            return (tree.keys() == found.keys()
                    and all(self.fits(promise, state, name, found[name]) for name in tree)
                    and len(set(tree.values())) == len({entry.inode for entry in found.values()})
                    == len({(node, found[name]) for name, node in tree.items()}))

        return any(is_state(state, self.states[state]) for state in self.states_since(promise))

    def allows_without_ssd(self, found):
        """What had its copies and was not deleted is there. Nothing from before then is back."""
        kept = set()
        for name, entry in found.items():
            nodes = {self.states[state][name] for state in self.states_since(self.copied)
                     if self.fits(self.copied, state, name, entry)
                     or self.is_earlier_save(self.states[state].get(name), entry)}
            if not nodes:
                return False
            kept |= nodes
        steady = [name for name, node in self.tree.items() if node in self.copied.versions and all(
            self.states[state].get(name) is node for state in self.states_since(self.copied))]
        return (set(self.copied.versions) & set(self.tree.values()) <= kept
                and all(name in found for name in steady))

    def is_earlier_save(self, node, found):
        """Until a file has its copies, the one that it replaced may stand in for it."""
        while node and node.replaced and node not in self.copied.versions:
            node = node.replaced
            if found.kind == "file" and may_tear_into(
                    node.versions[self.copied.versions.get(node, 0):], found.cells):
                return True
        return False

    def states_since(self, promise):
        return range(promise.state, len(self.states))

    def expectation(self, promise):
        def entry(state, name, node):
            versions = "..".join(map(show_cells, self.versions_allowed(promise, state, node)))
            modes = node.modes[promise.modes.get(node, 0):]
            return (f"{name}={versions if node.kind == 'file' else node.kind}"
                    + ("" if None in modes else " mode " + "/".join(f"{m:o}" for m in modes)))

        return " or ".join(
            "{" + ", ".join(entry(state, *item) for item in sorted(self.states[state].items()))
            + "}" for state in self.states_since(promise))


def show_cells(cells):
    return "[" + " ".join(map(str, cells)) + "]"


def show_found(found):
    return "{" + ", ".join(
        f"{name}={show_cells(entry.cells)} mode {entry.mode:o} inode {entry.inode}"
        if entry.kind == "file" else f"{name}={entry.kind}"
        for name, entry in sorted(found.items())) + "}"
