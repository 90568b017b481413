"""Markdown tables, as the documents hold them."""

from collections.abc import Iterator, Mapping

Rows = Iterator[tuple[str, str]]  # of one column: each row's label and its cell


def markdown(corner: str, columns: Mapping[str, Mapping[str, str]]) -> str:
    """The rows are those of the first column."""
    lines = [[corner, *columns]]
    for label in next(iter(columns.values())):
        lines.append([label, *(column.get(label, "") for column in columns.values())])
    head, *body = ("| " + " | ".join(line) + " |" for line in lines)
    return "\n".join([head, "|" + "---|" * len(lines[0]), *body, ""])
