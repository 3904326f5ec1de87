"""Keeps a URL's query and password out of all that nlb writes, since they are often its key."""

import re
from urllib.parse import unquote

# A sentence's own punctuation stays. An apostrophe may also lie within a query.
_END = r"""(?=[:,;.)']*(?:[\s"}]|$))"""
# A path may hold spaces, if what follows is plainly a query. pathlib makes one slash of two.
_PATH = r"""(?:https?|ftp):/(?:[^\s?"}]*|[^\n?"}]*(?=\?[\w-]+=))"""
_QUERY = re.compile(rf"""(?i)({_PATH})\?[^\s"}}]*?{_END}""")
_USER = re.compile(r"(?i)((?:https?|ftp)://?)[^\s/?@]*@")
_OPTIONS = re.compile(r"""/vsicurl\?(?:[^\s"}]*?&)?url=([^\s"}&]*?)(?:&[^\s"}]*?)?""" + _END)


def public(text: str) -> str:
    """Returns the text without the query, user and password of any URL in it."""
    if "?" not in text and "@" not in text:
        return text
    text = _OPTIONS.sub(lambda found: "/vsicurl/" + unquote(found[1]), text)
    return _USER.sub(r"\1", _QUERY.sub(r"\1", text))


def file_name(path: str) -> str:
    """Returns the last step of a path or a URL."""
    path = public(path)
    name = path.rstrip("/").rpartition("/")[2]
    return re.sub(r"[/\0]", "_", unquote(name)) if re.search(r"(?i)(https?|ftp)://", path) else name
