"""What one fit of a method needs of a node."""

from typing import Annotated

from pydantic import AfterValidator, ByteSize, ConfigDict, Field

from sims._common.errors import require
from sims._common.models import Number, StrictModel, Whole

_LEAST_MEMORY = 10**6  # bytes. A smaller number was surely meant in another unit.


def _whole_above_one(gpus: float) -> float:
    require(gpus <= 1 or gpus % 1 == 0, f"resources.gpus above 1 must be whole, not {gpus:g}.")
    return gpus


def _with_unit(memory: ByteSize) -> ByteSize:
    is_plausible = memory == 0 or memory >= _LEAST_MEMORY
    require(is_plausible, f"resources.memory is {memory} bytes. Give its unit, as in '8 GB'.")
    return memory


class Resources(StrictModel):
    model_config = ConfigDict(frozen=True)

    cpus: Annotated[Whole, Field(ge=1)] = 1
    gpus: Annotated[Number, Field(ge=0), AfterValidator(_whole_above_one)] = 0
    memory: Annotated[ByteSize, AfterValidator(_with_unit)] = ByteSize(0)

    def __str__(self) -> str:
        return described(self.cpus, self.gpus, self.memory)


def described(cpus: float, gpus: float, memory: float) -> str:
    parts = [f"{cpus:g} CPU" if cpus == 1 else f"{cpus:g} CPUs"]
    if gpus:
        parts.append(f"{gpus:g} GPU" if gpus <= 1 else f"{gpus:g} GPUs")
    if memory:
        parts.append(f"{memory / 1e9:.3g} GB")
    return ", ".join(parts)


USUAL = Resources.model_construct()
