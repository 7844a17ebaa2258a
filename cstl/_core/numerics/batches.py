"""Cutting long work into slices, so that its temporary arrays stay small."""


def batches(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
