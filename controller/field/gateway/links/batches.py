"""Which registers go into one Modbus request."""

from collections.abc import Iterable

from controller.field.gateway.map.points import Register


def batches(registers: Iterable[Register], gap: int, most: int) -> list[list[Register]]:
    """In the given order. Each spans at most `most` registers, with holes of at most `gap`."""
    found: list[list[Register]] = []
    for register in registers:
        if not (found and _follows(found[-1][-1], register, gap)):
            found.append([register])
        elif register.end - found[-1][0].address <= most:
            found[-1].append(register)
        else:
            whole = [*found.pop(), register]
            cut = _cut(whole, most)
            found += [whole[:cut], whole[cut:]]
    return found


def _follows(last: Register, register: Register, gap: int) -> bool:
    alike = (register.unit_id, register.table) == (last.unit_id, last.table)
    return alike and last.address <= register.address <= last.end + gap


def _cut(batch: list[Register], most: int) -> int:
    """As late as it can be without parting a value from its scale factor."""
    ties = [sorted((r.address, r.scale_address)) for r in batch if r.scale_address is not None]
    for cut in range(len(batch) - 1, 0, -1):
        address = batch[cut].address
        if batch[-1].end - address <= most and not any(a < address <= b for a, b in ties):
            return cut
    return len(batch) - 1
