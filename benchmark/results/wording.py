"""Numbers as they are put to people."""


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def p_text(p: float | None) -> str:
    if p is None:
        return "–"
    return "<0.0001" if p < 1e-4 else f"{p:.4f}"


def number_text(value: float | None, *, signed: bool = False) -> str:
    if value is None:
        return "–"
    sign = "+" if signed and value else ""
    if 0 < abs(value) < 5e-4:
        return f"{value:{sign}.1g}"
    return f"{value:{sign}.{3 if abs(value) < 10 else 1}f}"


def estimate_text(
    value: float, low: float | None, high: float | None, *, signed: bool = False
) -> str:
    """A value, followed by its interval if it has one."""
    point, *ends = (number_text(number, signed=signed) for number in (value, low, high))
    return point if low is None else f"{point} [{', '.join(ends)}]"
