"""Names for the registers of a datapath."""

from collections import Counter

from controller_dsp.graph import Node


def name_nodes(nodes: list[Node]) -> dict[Node, str]:
    """A node without a name is called after the named value that it leads to."""
    owner: dict[Node, str] = {}
    for node in nodes:
        if node.next is not None:
            owner.setdefault(node.next, f"{node.name or 'prepared'}_next")
        for part in node.written:
            owner.setdefault(part, f"{node.name}_write")
    for node in reversed(nodes):
        owner[node] = node.name or owner.get(node, "result")
        for arg in node.args:
            owner.setdefault(arg, owner[node])
    names, used = {}, Counter[str]()
    for node in nodes:
        base = node.name or f"{owner[node]}_{node.op}"
        used[base] += 1
        names[node] = base if used[base] == 1 else f"{base}{used[base]}"
    return names
