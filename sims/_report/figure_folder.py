"""The folder of figures and LaTeX tables. It lists what it wrote, and removes nothing else."""

from pathlib import Path

from sims._store.files import atomically

_INDEX = ".written"


def save_in_figures(folder: Path, name: str, content: bytes) -> None:
    figures = folder / "figures"
    figures.mkdir(exist_ok=True)
    with (figures / _INDEX).open("a") as index:
        index.write(f"{name}\n")
    with atomically(figures / name) as draft:
        draft.write_bytes(content)


def clear_figures(folder: Path) -> None:
    index = folder / "figures" / _INDEX
    if index.exists():
        written = set(index.read_text().splitlines())
        for path in list(index.parent.iterdir()):
            if path.name in written:
                path.unlink()
        index.unlink()
