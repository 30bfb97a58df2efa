"""Folders are layers: includes follow the arrows of docs/architecture.md, and form no cycle."""
import graphlib
import re
from pathlib import PurePath

import pytest

from harness import SOURCE

ARROWS = {"cli": ["frontend", "sim"], "frontend": ["daemon"], "daemon": ["tiers", "agent"],
          "sim": ["agent"], "tiers": ["common"], "agent": ["common"], "common": []}
USES = {".c": r'#\s*include\s*["<]([^">]+)', ".mk": r"[\w./-]*/[\w./-]*"}
USES[".h"] = USES[".c"]


def sources(folder, *suffixes):
    found = {file.relative_to(SOURCE): file.read_text() for file in (SOURCE / folder).rglob("*")
             if file.suffix in suffixes}
    assert found
    return found


def within_reach(folder):
    return {folder}.union(*map(within_reach, ARROWS[folder]))


def wrong_uses(folder, suffix, text):
    """What a source file includes, or a local.mk builds from, against the arrows."""
    barred = {*ARROWS, "..", *(["tests"] if suffix != ".mk" else [])} - within_reach(folder)
    return [path for path in re.findall(USES[suffix], text) if path.split("/")[0] in barred]


def cycle_in(files):
    """A cycle of includes among the entries of one folder, at any depth, or None.

    An entry is a sub-folder, or a file together with its header.
    """
    uses = {}
    for file, text in files.items():
        for included in re.findall(USES[".c"], text):
            user, used = (PurePath(path).with_suffix("").parts for path in (file, included))
            fork = next((depth for depth, (a, b) in enumerate(zip(user, used), 1) if a != b), 0)
            if fork and max(len(user), len(used)) > fork:  # not two files side by side
                uses.setdefault("/".join(user[:fork]), set()).add("/".join(used[:fork]))
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return None


@pytest.mark.parametrize("folder", ARROWS)
def test_a_folder_follows_the_arrows(folder):
    assert [(str(file), path) for file, text in sources(folder, *USES).items()
            for path in wrong_uses(folder, file.suffix, text)] == []


def test_a_use_against_the_arrows_is_caught():
    text = '#include "common/base/log.h"\n#include "tiers/tier.h"\n#include "../cli/commands.h"\n'
    assert wrong_uses("sim", ".c", text) == ["tiers/tier.h", "../cli/commands.h"]
    assert wrong_uses("frontend", ".mk", "a: sim/a.js common/b.js") == ["sim/a.js"]


@pytest.mark.parametrize("folder", ARROWS)
def test_sub_folders_are_layers(folder):
    assert cycle_in(sources(folder, ".c", ".h")) is None


@pytest.mark.parametrize("low, high", [("a/x/one", "a/y/two"), ("a/b/x/one", "a/b/y/two"),
                                       ("a/x/one", "a/two")])
def test_a_cycle_is_caught_at_any_depth(low, high):
    files = {f"{high}.c": f'#include "{low}.h"'}
    assert cycle_in(files) is None
    assert cycle_in({**files, f"{low}_more.c": f'#include "{high}.h"'})


@pytest.mark.parametrize("folder", ARROWS)
def test_includes_give_the_whole_path(folder):
    """Otherwise the checks above would not see where they lead."""
    assert [(str(file), path) for file, text in sources(folder, ".c", ".h").items()
            for path in re.findall(r'#\s*include\s*"([^"]+)', text)
            if path.split("/")[0] not in ARROWS or ".." in path] == []


@pytest.mark.parametrize("folder", ARROWS)
def test_a_file_or_its_header_opens_by_saying_its_job(folder):
    assert [str(file) for file, text in sources(folder, ".c", ".h").items()
            if not text.startswith(("/*", f'#include "{file.with_suffix(".h")}"'))] == []
