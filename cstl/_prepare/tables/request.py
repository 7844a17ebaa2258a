"""What the user asks of a target and its sources."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

from cstl._io.options import Reading, as_texts
from cstl._messages import check_keywords, require

_READING = "na", "decimal", "encoding", "dates", "transpose", "names", "keep_codes"


@dataclass(frozen=True, kw_only=True)
class Request:
    """The parameters of `Tables`. Those of `read_table` are gathered in `reading`."""

    reading: Reading
    response: str
    source_response: str | Sequence[str] | None = None
    split_by: str | None = None
    target_value: Any = None
    source_value: Any = None
    pool: bool = False
    exclude: Sequence[str] | str = ()
    categorical: Sequence[str] | str = ()
    family: str | None = None
    source_family: str | None = None
    event: Any = None
    source_event: Any = None
    order: Sequence[Any] = ()
    match_classes: Mapping[Any, Any] | None = None
    exposure: str | None = None
    source_exposure: str | None = None
    group: str | Literal[False] | None = None
    schema: Any = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any], callers_keywords: Iterable[str] = ()) -> Self:
        """A keyword that is unknown may be a slip for one of the caller's own."""
        names = [field.name for field in fields(cls) if field.name != "reading"]
        unknown = {name: value for name, value in keywords.items() if name not in names}
        check_keywords(unknown, [*_READING, *names, *callers_keywords])
        given = {name: value for name, value in keywords.items() if name in names}
        return cls(reading=Reading(**unknown), **given)

    @property
    def is_one_file(self) -> bool:
        return self.split_by is not None

    def response_headings(self, n_sources: int) -> list[str]:
        """That of the target, and then that of each source, or of all groups of one file."""
        headings = as_texts(self.source_response) or [str(self.response)]
        require(len(headings) in (1, n_sources), "Give one source response, or one for each.")
        repeats = 1 if self.is_one_file else n_sources // len(headings)
        return [str(self.response), *headings * repeats]

    def class_pairs(self) -> dict[str, str]:
        """For each class of a source that the user has paired, the target's."""
        pairs = (self.match_classes or {}).items()
        return {label: str(ours) for ours, theirs in pairs for label in as_texts(theirs)}
