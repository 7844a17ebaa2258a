import os
import re
import socket

import pytest

from tests.hosts.network import Network
from tests.sims.running import ROOT


@pytest.fixture(scope="session")
def namespaces():
    if [name for _, name in socket.if_nameindex()] != ["lo"] or "CSTL_WHEELS" not in os.environ:
        pytest.fail("These tests need namespaces of their own. Start them with tests/hosts/run.")


@pytest.fixture(scope="session")
def network(namespaces, tmp_path_factory):
    network = Network(tmp_path_factory.mktemp("hosts"), os.environ["CSTL_WHEELS"])
    try:
        network.start()
        yield network
    finally:
        network.stop()


@pytest.fixture(scope="session")
def documented():
    """The one command in docs/cluster.md that holds some words."""
    page = (ROOT / "docs/cluster.md").read_text("utf-8")
    lines = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines()

    def documented(words):
        (line,) = (line for line in lines if words in line)
        return line

    return documented
