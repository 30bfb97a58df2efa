"""A folder uses only the folders that the arrows of docs/architecture.md lead to."""
import re

import pytest

from harness import SOURCE

ARROWS = {"cli": ["frontend", "sim"], "frontend": ["daemon"], "daemon": ["tiers", "agent"],
          "sim": ["agent"], "tiers": ["common"], "agent": ["common"], "common": []}
USES = {".c": r'#\s*include\s*["<]([^">]+)', ".mk": r"[\w./-]*/[\w./-]*"}
USES[".h"] = USES[".c"]


def within_reach(folder):
    return {folder}.union(*map(within_reach, ARROWS[folder]))


def wrong_uses(folder, suffix, text):
    """What a source file includes, or a local.mk builds from, against the arrows."""
    barred = {*ARROWS, "..", *(["tests"] if suffix != ".mk" else [])} - within_reach(folder)
    return [path for path in re.findall(USES[suffix], text) if path.split("/")[0] in barred]


@pytest.mark.parametrize("folder", ARROWS)
def test_a_folder_follows_the_arrows(folder):
    files = [file for file in (SOURCE / folder).rglob("*") if file.suffix in USES]
    assert files
    assert [(str(file.relative_to(SOURCE)), path) for file in files
            for path in wrong_uses(folder, file.suffix, file.read_text())] == []


def test_a_use_against_the_arrows_is_caught():
    text = '#include "common/base/log.h"\n#include "tiers/tier.h"\n#include "../cli/commands.h"\n'
    assert wrong_uses("sim", ".c", text) == ["tiers/tier.h", "../cli/commands.h"]
    assert wrong_uses("frontend", ".mk", "a: sim/a.js common/b.js") == ["sim/a.js"]
