"""Passwords, keys and tokens reach no file, log or console.

A secret is known by the name that holds it, such as DB_PASSWORD or api_key, or by its place in a
URL. One that arrives as a parameter is put into an environment variable of this process. So every
secret can be replaced by the name of a variable, and the jobs that a launcher starts inherit it.
"""

import json
import os
import re

MASK = "***"
_OWN_PREFIX = "CSTL_SECRET_"
_URL_VARIABLE = "CSTL_URL_CREDENTIALS"
_SECRET_NAME = re.compile(
    r"(password|passwd|passphrase|secret)(?!.*(file|path|dir|name)$)"
    r"|(_pwd|_pass|token|credentials?|(api|access|account|auth|private)_?key(_id)?)$",
    re.IGNORECASE,
)
_SHORTEST_SECRET = 6  # inside other text. A shorter one could be any word.
_SHORTEST_KEY = 16  # under a name that ends in "key", as a sort key does too
_PARAMETER = r"[\w-]*(?:secret|password|token|access_key|api_?key|sig|signature|credential)[\w-]*"
_USER = re.compile(r"(?<=://)[^\s/:@'\"]+:[^\s@'\"]+@")
_QUERY = re.compile(rf"(?<=[?&]){_PARAMETER}\\?=[^\s&'\",]*&?", re.IGNORECASE)
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]{1,20}://[^\s'\"]*[^\s'\"\\]")
_CONNECTION = re.compile(r"\b(?:password|pwd|accountkey)=([^\s;'\"]+)", re.IGNORECASE)
_REFERENCE = re.compile(r"\$\{oc\.env:(\w+)\}")


def is_secret(name: str, value: object) -> bool:
    if not isinstance(value, str) or not value or value == MASK or "${oc.env" in value:
        return False
    is_long_key = name.lower().endswith("key") and len(value) >= _SHORTEST_KEY
    return is_long_key or bool(_SECRET_NAME.search(name))


def remember_secrets(name: str, value: object) -> None:
    """Take note of a parameter that is a secret, or that holds one as a URL does."""
    if not isinstance(value, str):
        return
    secrets = _CONNECTION.findall(value) if "=" in value else []
    if is_secret(name, value):
        secrets.append(value)
    if "://" in value:
        secrets += [user[:-1].partition(":")[2] for user in _USER.findall(value)]
        secrets += [pair.partition("=")[2].rstrip("&") for pair in _QUERY.findall(value)]
    for secret in secrets:
        if secret and "\0" not in secret and secret not in known_secrets():
            number = sum(variable.startswith(_OWN_PREFIX) for variable in os.environ)
            os.environ[f"{_OWN_PREFIX}{number}"] = secret


def known_secrets() -> dict[str, str]:
    """For each secret the variable that holds it, from the longest secret to the shortest."""
    variables = {
        value: name
        for name, value in os.environ.items()
        if name.startswith(_OWN_PREFIX)
        or (len(value) >= _SHORTEST_SECRET and name != _URL_VARIABLE and is_secret(name, value))
    }
    return dict(sorted(variables.items(), key=lambda item: -len(item[0])))


def with_references(text: str, secrets: dict[str, str]) -> str:
    """The text with ${oc.env:VARIABLE} in the place of each of these secrets."""
    for secret, variable in secrets.items():
        if text == secret or len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, f"${{oc.env:{variable}}}")
    return text


def without_references(text: str) -> str:
    """The reverse of `with_references`. A secret that this process lacks stays masked."""
    return _REFERENCE.sub(lambda match: os.environ.get(match[1], MASK), text)


def users_secrets() -> dict[str, str]:
    """Those of the `known_secrets` whose variables the user has set."""
    return {s: name for s, name in known_secrets().items() if not name.startswith(_OWN_PREFIX)}


def redacted(text: str) -> str:
    """Without the credentials in any URL, and with every known secret masked."""
    if "://" in text:
        text = _URL.sub(lambda match: _bare(match[0]), text)
    in_urls = [part for user, _ in _url_credentials().values() for part in user[:-1].split(":", 1)]
    for secret in (*known_secrets(), *in_urls):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, MASK)
    return text


def set_aside(text: str) -> str:
    """The text without the credentials in its URLs, which `restored` can put back."""

    def remember(match: re.Match[str]) -> str:
        url, user = _bare(match[0]), _USER.search(match[0])
        if url != match[0]:
            query = "&".join(pair.rstrip("&") for pair in _QUERY.findall(match[0]))
            credentials = {_bucket(url): [user[0] if user else "", query.replace("\\", "")]}
            os.environ[_URL_VARIABLE] = json.dumps(_url_credentials() | credentials)
        return url

    return _URL.sub(remember, text)


def restored(url: str) -> str:
    user, query = _url_credentials().get(_bucket(url), ("", ""))
    url = url.replace("://", f"://{user}", 1)
    return f"{url}{'&' if '?' in url else '?'}{query}" if query else url


def _bare(url: str) -> str:
    without_query = _QUERY.sub("", url)
    return _USER.sub("", url if without_query == url else without_query.rstrip("?&"))


def _bucket(url: str) -> str:
    return "/".join(url.partition("?")[0].split("/")[:3])


def _url_credentials() -> dict[str, list[str]]:
    return json.loads(os.environ.get(_URL_VARIABLE, "{}"))
