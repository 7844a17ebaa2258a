"""Where our own code and configs are."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
OUR_PACKAGES = (_PACKAGE, _PACKAGE.with_name("cstl"))
# A wheel holds them inside the package, and a checkout beside it.
CONFIGS = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
