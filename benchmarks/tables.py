"""Results as they stand in the manual."""


def markdown(heads: list[str], lines: list[list[str]]) -> str:
    rows = [f'| {" | ".join(cells)} |' for cells in (heads, *lines)]
    return '\n'.join([rows[0], '|---' * len(heads) + '|', *rows[1:]])
