import sys

import pytest

from sims._cli import fit, report, sim


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """Run a command's entry point in this process, in an empty folder, and return its output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])

    def call(command, *arguments, status=0):
        monkeypatch.setattr(sys, "argv", [command, *map(str, arguments)])
        code = 0
        try:
            {"cstl": fit, "cstl-report": report, "cstl-sim": sim}[command].main()
        except SystemExit as end:
            code = end.code
        output = "".join(capsys.readouterr())
        assert code == status, output
        return output

    return call


@pytest.fixture
def inline(call):
    def inline(*arguments, status=0):
        return call("cstl-sim", *arguments, "executor=inline", status=status)

    return inline
