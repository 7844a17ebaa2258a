"""The folder of figures and LaTeX tables. It lists what it wrote, and removes nothing else."""

from sims._store.files import Location, names_in, write_bytes

_INDEX = ".written"


def save_figures(folder: Location, files: dict[str, bytes]) -> None:
    clear_figures(folder)
    figures = folder / "figures"
    figures.mkdir(exist_ok=True)
    write_bytes(figures / _INDEX, "".join(f"{name}\n" for name in files).encode())
    for name, content in files.items():
        write_bytes(figures / name, content)


def clear_figures(folder: Location) -> None:
    figures = folder / "figures"
    if (figures / _INDEX).exists():
        for name in set((figures / _INDEX).read_bytes().decode().splitlines()) & {
            *names_in(figures)
        }:
            (figures / name).unlink()
        (figures / _INDEX).unlink()
