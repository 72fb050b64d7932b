"""Names for the vector signals of the adaptive blocks."""


def numbered(**sizes: int) -> list[str]:
    """Return python-control's names for vectors of the given sizes.

    >>> numbered(x=2, u=1)
    ['x[0]', 'x[1]', 'u[0]']
    """
    return [f"{name}[{i}]" for name, size in sizes.items() for i in range(size)]
