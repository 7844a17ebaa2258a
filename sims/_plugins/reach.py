"""All that a plug-in reaches: the definitions that it names, those that these name, and so on."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from sims._common.digests import digest
from sims._plugins.forms import RESOURCE, Definition, Describer, Mentions
from sims._plugins.modules import local_file
from sims._plugins.sources import Namespace
from sims._plugins.variables import Variable

_SHORTEST_STEM = 3  # of a text that may begin or end a computed name


@dataclass(eq=False)
class Reach:
    """The `Mentions` of a value and of all its `definitions` together."""

    definitions: dict[tuple[str, int], tuple[Definition, str]] = field(default_factory=dict)
    installed: set[str] = field(default_factory=set)
    namespaces: dict[int, Namespace] = field(default_factory=dict)
    searched: dict[int, Namespace] = field(default_factory=dict)
    texts: set[str] = field(default_factory=set)
    variables: dict[tuple[int, str], Variable] = field(default_factory=dict)
    caches: dict[int, Any] = field(default_factory=dict)
    passed_over: set[str] = field(default_factory=set)

    @property
    def names(self) -> set[str]:
        """Of its definitions, and of the variables that it mentions without following them."""
        return {name for name, _ in self.definitions} | self.passed_over

    @property
    def packages(self) -> set[str]:
        return {name.partition(".")[0] for name in self.installed}

    @property
    def digests(self) -> dict[str, str]:
        """By name. That of a variable which holds a resource is empty."""
        by_name = defaultdict(list)
        for definition, content in self.definitions.values():
            by_name[definition.name].append(content)
        return {
            name: contents[0] if len(contents) == 1 else digest(sorted(contents))
            for name, contents in sorted(by_name.items())
        }


class CodeGraph:
    """Describes each definition once, however many cells and methods reach it."""

    def __init__(self) -> None:
        self._described: dict[tuple[str, int], tuple[Definition, str, Mentions]] = {}

    def reach(self, *starts: Mentions, is_certain: bool = True) -> Reach:
        """What code that may never run reaches is not certain.

        For that no module is imported, and of its variables only plain constants count.
        """
        reach = Reach()
        pending = list(starts)
        tried = set[tuple[int, str]]()
        while pending:
            mentions = pending.pop()
            reach.installed |= mentions.installed
            reach.namespaces |= mentions.namespaces
            reach.searched |= mentions.searched
            reach.texts |= mentions.texts
            reach.variables |= {variable.place: variable for variable in mentions.variables}
            reach.caches |= {id(function): function for function in mentions.caches}
            if mentions.imports:
                pending.append(_imported(mentions.imports, may_import=is_certain))
            for definition in mentions.definitions:
                if definition.place in reach.definitions:
                    continue
                if definition.is_variable and not is_certain and not _is_plain(definition.value):
                    reach.passed_over.add(definition.name)
                    continue
                _, content, further = self._describe(definition)
                reach.definitions[definition.place] = definition, content
                pending.append(further)
            if not pending and is_certain:
                pending += _looked_up(reach, tried)
        return reach

    def mentioned_by(self, names: Mentions) -> Mentions:
        """What the functions and classes among these definitions mention themselves."""
        together = Mentions()
        for definition in names.definitions:
            mentions = self._describe(definition)[2]
            # A decorated function is a variable that holds a function of the same name.
            inner = [d for d in mentions.definitions if d.name == definition.name]
            inner = [d for d in inner if definition.is_variable and not d.is_variable]
            for each in (mentions, *(self._describe(d)[2] for d in inner)):
                together.definitions += [d for d in each.definitions if d.name != definition.name]
                together.installed |= each.installed
        return together

    def _describe(self, definition: Definition) -> tuple[Definition, str, Mentions]:
        if definition.place not in self._described:
            describer = Describer(travels=definition.travels)
            form = describer.body(definition)
            content = "" if form == RESOURCE else digest(form)
            self._described[definition.place] = definition, content, describer.mentions
        return self._described[definition.place]


def _imported(imports: list[tuple[str, ...]], *, may_import: bool) -> Mentions:
    describer = Describer()
    for words in imports:
        modules = (".".join(words[:length]) for length in range(len(words), 0, -1))
        name = next((m for m in modules if local_file(m, prefer_loaded=True)), None)
        if name is None:
            describer.mentions.installed.add(".".join(words))
            continue
        if may_import:
            with suppress(Exception):  # the fit that needs it will fail, and say why
                import_module(name)
        if name in sys.modules:
            describer.follow_module(sys.modules[name], words[name.count(".") + 1 :])
    return describer.mentions


def _looked_up(reach: Reach, tried: set[tuple[int, str]]) -> Iterator[Mentions]:
    """Where code computes names, each text that it holds may be one, or its start or end."""
    if not reach.searched:
        return
    stems = tuple(text for text in reach.texts if len(text) >= _SHORTEST_STEM)
    for text in reach.texts:
        is_module = all(map(str.isidentifier, text.split("."))) and text in sys.modules
        if is_module and (0, text) not in tried and local_file(text, prefer_loaded=True):
            tried.add((0, text))
            yield _imported([tuple(text.split("."))], may_import=False)
    for place, namespace in reach.searched.items():
        for name, value in list(namespace.items()):
            is_like = (name.startswith(stems) or name.endswith(stems)) and (
                _is_plain(value) or (callable(value) and not isinstance(value, type))
            )
            if (name in reach.texts or is_like) and (place, name) not in tried:
                tried.add((place, name))
                (describer := Describer()).follow(namespace, (name,))
                yield describer.mentions


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple, set, frozenset, dict):
        return all(map(_is_plain, value.items() if type(value) is dict else value))
    if isinstance(value, np.ndarray | np.generic):
        return not value.dtype.hasobject
    is_function = callable(value) and hasattr(value, "__name__")
    return value is None or is_function or type(value) in (bool, int, float, complex, str, bytes)
