"""Fills in the templates."""

import re
from typing import Any

import jinja2

from gateware.verilog.convert import plain_text

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters["plain"] = plain_text
_TEMPLATES.filters["ns"] = lambda seconds: f"{seconds * 1e9:.3f}"
# A user's law documents its own gains, so their text must not be able to open or close a comment either.
_TEMPLATES.filters["c_comment"] = lambda text: re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|\s+", " ", text)


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(f"{template}.jinja").render(values)
