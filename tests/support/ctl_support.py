"""What the tests of tierctl have in common."""
from harness import BUILD, run

TIERCTL = BUILD / "tierctl"
TOKEN = "0123456789abcdef-admin"


def ok(result):
    assert result.returncode == 0, result.stderr
    return result.stdout


def fails(result, status=1):
    assert result.returncode == status, result.stdout + result.stderr
    assert "Sanitizer" not in result.stderr
    return result.stderr


def commands():
    listing = ok(run(TIERCTL, "--help")).split("Commands:\n")[1].split("\n\n")[0]
    return [line.split()[0] for line in listing.splitlines()]
