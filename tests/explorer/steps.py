"""The steps of a sequence: when each makes sense, and what it does to the model and the store.

A step changes the model, and makes its calls on a `client`. Planning passes a client that does
nothing. Moves, copies and scrubs are the daemon's work, which lockstep.py asks for in bulk.
"""
import collections

from explorer.model import Node

# `syncs` is true of a step that is expected to commit a journal.
Step = collections.namedtuple("Step", "act applies syncs")
STEPS = {}
MOVES = {"promote": "ssd", "demote": "hdd"}
DAEMON_STEPS = ["promote", "demote", "copy", "scrub"]
MAIN = {"mount": ["write", "append", "truncate", "sync", "rename", "replace", "link", "unlink"],
        "http": ["put", "move", "put-move", "delete"]}
VARIANTS = {"mount": ["open", "backdate", "rewrite", "restore", "sync-folder", "chmod", "symlink",
                      "mkdir", "scrub-edit"],
            "http": ["put-backdated", "put-restored", "mkcol"]}
NEW_CELLS = 5
LONG_AGO = 1_500_000_000


def has_file(model):
    return model.file is not None


def has_bytes(model):
    return has_file(model) and bool(model.file.cells)


def has_vacancy(model):
    return model.vacated is not None and model.vacated not in model.tree


def has_unsynced_names(model):
    return model.durable.state < len(model.states) - 1


def has_unsynced_changes(model):
    file, durable = model.file, model.durable
    if not file:
        return has_unsynced_names(model)
    return (durable.state < file.named or durable.versions.get(file, 0) < len(file.versions) - 1
            or durable.modes.get(file, 0) < len(file.modes) - 1)


def step(name, applies=lambda model: True, syncs=False):
    def register(act):
        STEPS[name] = Step(act, applies, syncs)
        return act

    return register


# On the mount.

def create(model, client, name):
    node = model.add(name, Node("file"))
    node.versions.append(model.new_cells(NEW_CELLS))
    client.create(name, node.cells)


@step("write")
def write(model, client):
    """Overwrites two cells in the middle, or makes the file if there is none."""
    if not model.file:
        return create(model, client, model.name)
    old, new = model.file.cells, model.new_cells(2)
    place = len(old) // 2
    model.file.versions.append(old[:place] + new + old[place + 2:])
    client.write(model.name, place, new)


@step("append", has_file)
def append(model, client):
    old, new = model.file.cells, model.new_cells(3)
    model.file.versions.append(old + new)
    client.append(model.name, len(old), new)


@step("truncate", has_bytes)
def truncate(model, client):
    model.file.versions.append(model.file.cells[:len(model.file.cells) // 2])
    client.truncate(model.name, len(model.file.cells))


@step("rewrite", has_bytes)
def rewrite(model, client):
    """Opens with O_TRUNC, and writes as much as there was."""
    model.file.versions += [(), model.new_cells(len(model.file.cells))]
    client.rewrite(model.name, model.file.cells)


@step("sync", has_unsynced_changes, syncs=True)
def sync(model, client):
    """Syncs the file, or the folder if the file is gone."""
    if not model.file:
        return sync_folder(model, client)
    model.file_synced()
    client.sync(model.name)


@step("sync-folder", lambda model: has_file(model) and has_unsynced_names(model), syncs=True)
def sync_folder(model, client):
    model.folder_synced()
    client.sync(".")


@step("rename", has_file)
def rename(model, client):
    model.rename()
    client.rename(model.vacated, model.name)


@step("replace", has_file)
def replace(model, client):
    """Saves as sed -i does: a new file, renamed over the old one with no sync."""
    temporary = model.new_name()
    create(model, client, temporary)
    model.rename_over(temporary)
    client.rename(temporary, model.name)


@step("link", has_file)
def link(model, client):
    name = model.new_name()
    model.change_names({name: model.file})
    client.link(model.name, name)


@step("unlink", has_file)
def unlink(model, client):
    model.unlink()
    client.unlink(model.vacated)


@step("open", has_file)
def open_only(model, client):
    """Opens for reading and writing, and writes nothing."""
    client.write(model.name, 0, ())


@step("backdate", has_bytes)
def backdate(model, client):
    """Writes, and puts the mtime back."""
    before = client.mtime(model.name)
    write(model, client)
    client.set_mtime(model.name, before)


# The same, while a scrub is running.
step("scrub-edit", has_bytes, syncs=True)(backdate)


@step("restore", has_vacancy)
def restore(model, client):
    """Makes a file with an old mtime, at the name that another has just left."""
    model.name = model.vacated
    create(model, client, model.name)
    client.set_mtime(model.name, LONG_AGO * 10 ** 9)


@step("chmod", has_file)
def chmod(model, client):
    model.file.modes.append(0o700 + len(model.file.modes) % 0o100)
    client.chmod(model.name, model.file.modes[-1])


@step("symlink")
def symlink(model, client):
    name = model.new_name()
    model.add(name, Node("symlink"))
    client.symlink(name)


@step("mkdir")
def mkdir(model, client):
    name = model.new_name()
    model.add(name, Node("folder")).modes = [None]
    client.mkdir(name)
    model.tree[name].modes.append(0o750)
    client.chmod(name, 0o750)


# By HTTP and WebDAV, where every reply acknowledges. They have no append, truncate, link or sync.

def upload(model, client, name, size=NEW_CELLS, mtime=None):
    node = model.add(name, Node("file", model.new_cells(size)))
    model.folder_synced()
    client.put(name, node.cells, mtime)


@step("put", syncs=True)
def put(model, client):
    upload(model, client, model.name)


@step("put-backdated", has_bytes, syncs=True)
def put_backdated(model, client):
    """Other bytes, with the same size and mtime."""
    upload(model, client, model.name, len(model.file.cells), client.mtime(model.name))


@step("put-restored", has_vacancy, syncs=True)
def put_restored(model, client):
    model.name = model.vacated
    upload(model, client, model.name, mtime=LONG_AGO * 10 ** 9)


@step("move", has_file, syncs=True)
def move(model, client):
    model.rename()
    model.folder_synced()
    client.move(model.vacated, model.name)


@step("put-move", has_file, syncs=True)
def put_move(model, client):
    temporary = model.new_name()
    upload(model, client, temporary)
    model.rename_over(temporary)
    model.folder_synced()
    client.move(temporary, model.name)


@step("delete", has_file, syncs=True)
def delete(model, client):
    model.unlink()
    model.folder_synced()
    client.delete(model.vacated)


@step("mkcol", syncs=True)
def mkcol(model, client):
    name = model.new_name()
    model.add(name, Node("folder"))
    model.folder_synced()
    client.mkcol(name)


# The daemon's work. It changes nothing that a client sees.

@step("promote", lambda model: has_file(model) and model.file.tier == "hdd", syncs=True)
def promote(model, client):
    model.file.tier = "ssd"


@step("demote", lambda model: has_file(model) and model.file.tier == "ssd", syncs=True)
def demote(model, client):
    model.file.tier = "hdd"


@step("copy", syncs=True)
def copy(model, client):
    pass


@step("scrub", has_file, syncs=True)
def scrub(model, client):
    pass
