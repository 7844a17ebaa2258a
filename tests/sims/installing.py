"""A new environment that borrows this one's dependencies, so that it needs no network."""

import os
import sysconfig
import venv

OFFLINE_PIP = {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}  # pip reads this one inverted


def new_environment(folder):
    """Return its folder of commands."""
    venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin"
