"""Code without its comments, docstrings and layout, which decide no result."""

import ast
import hashlib
import re
from typing import Any

_R_TOKEN = re.compile(
    r"""[rR](["'])(-*)[(\[{].*?[)\]}]\2\1"""  # a raw string
    r"""|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|%[^%\n]*%|\#[^\n]*|[\w.]+|[^\s\w"'`%#]+|\n|\S""",
    re.DOTALL,
)


def python_digest(text: bytes) -> str:
    return hashlib.sha256(repr(_bare(ast.parse(text))).encode()).hexdigest()


def _bare(node: Any) -> Any:
    """Empty fields are left out, since newer Pythons add some."""
    if isinstance(node, list):
        return [_bare(item) for item in node if not _does_nothing(item)]
    if not isinstance(node, ast.AST):
        return node
    fields = ((name, _bare(value)) for name, value in ast.iter_fields(node))
    return type(node).__name__, [field for field in fields if field[1] not in (None, [])]


def _does_nothing(node: Any) -> bool:
    is_bare_constant = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_bare_constant or isinstance(node, ast.Pass)


def bare_r(text: str) -> str:
    tokens = (match[0] for match in _R_TOKEN.finditer(text) if not match[0].startswith("#"))
    kept = [""]
    for token in tokens:
        if token != "\n" or kept[-1] not in ("", "\n"):
            kept.append(token)
    return " ".join(kept).strip()
