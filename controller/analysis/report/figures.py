"""Numbers as people read them."""


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{round(value, digits) + 0.0:,.{digits}f}"


def saving(cost: float, against: float) -> str:
    return f"{number(100 * (against - cost) / against, 1)}%" if against > 0 else "-"
