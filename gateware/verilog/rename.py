"""Gives finished Verilog another top module's name."""

import re


def renamed(verilog: str, old: str, new: str) -> str:
    """Each submodule is named by its path from the top, so they all change with it."""
    title_or_top = rf"\A// {old}\b|^module {old}\b"
    return re.sub(
        rf"(?m){title_or_top}|\\{old}(?=\.)", lambda match: match[0].removesuffix(old) + new, verilog
    )
