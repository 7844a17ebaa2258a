"""The largest table that is read."""

from cstl._messages import require

MAX_CELLS = 50_000_000
_BYTES_PER_CELL = 100  # at the peak of reading a text file


def check_size(name: str, cells: float) -> None:
    require(
        cells <= MAX_CELLS,
        f"{name} has about {cells:,.0f} cells, and would need about "
        f"{cells * _BYTES_PER_CELL / 1e9:.1f} GB of memory. The limit is {MAX_CELLS:,} cells. "
        "Leave out rows or columns, or pass arrays to the cstl library.",
    )
