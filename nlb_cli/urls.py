"""Keeps a URL's query and password out of all that nlb writes, since they are often its key."""

import re
from urllib.parse import unquote

_END = r"""(?=[:,;.)]*(?:[\s"'}]|$))"""  # a sentence's own punctuation stays
_QUERY = re.compile(r"""(?i)((?:https?|ftp)://[^\s?"'}]*)\?[^\s"}]*?""" + _END)
_USER = re.compile(r"(?i)((?:https?|ftp)://)[^\s/?@]*@")
_OPTIONS = re.compile(r"""/vsicurl\?(?:[^\s"}]*?&)?url=([^\s"'}&]*?)(?:&[^\s"}]*?)?""" + _END)


def public(text: str) -> str:
    """Returns the text without the query, user and password of any URL in it."""
    text = _OPTIONS.sub(lambda found: "/vsicurl/" + unquote(found[1]), text)
    return _USER.sub(r"\1", _QUERY.sub(r"\1", text))


def file_name(path: str) -> str:
    """Returns the last step of a path or a URL."""
    path = public(path)
    name = path.rstrip("/").rpartition("/")[2]
    return re.sub(r"[/\0]", "_", unquote(name)) if re.search(r"(?i)(https?|ftp)://", path) else name
