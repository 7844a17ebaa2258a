"""Folders of figures and LaTeX tables. Each lists what was written, and removes nothing else."""

from sims._store.folder import Folder

FIGURES = "figures"
OWN_FIGURES = "own_figures"  # those of the user's functions, which a report cannot draw again
_INDEX = ".written"


def save_figures(folder: Folder, files: dict[str, bytes]) -> None:
    clear_figures(folder)
    folder.write(_INDEX, "".join(f"{name}\n" for name in files).encode())
    folder.write_all(files)


def clear_figures(folder: Folder) -> None:
    if folder.has(_INDEX):
        folder.remove(folder.read(_INDEX).decode().splitlines())
        folder.remove([_INDEX])
