"""Short names for content."""

import hashlib
import json


def digest(*parts: object, length: int = 12) -> str:
    """Of anything that JSON can hold. The order of a dict's keys plays no part."""
    text = json.dumps(parts, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:length]
