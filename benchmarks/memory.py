"""The memory of processes, as Linux counts it."""

from collections.abc import Iterable
from pathlib import Path


def peak_mb(process_ids: Iterable[int]) -> float:
    """The sum of each one's highest resident size."""
    texts = (Path(f"/proc/{each}/status").read_text() for each in process_ids)
    lines = (line for text in texts for line in text.splitlines())
    return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1000


def family(process_id: int) -> list[int]:
    """The process and its children."""
    lists = Path(f"/proc/{process_id}/task").glob("*/children")
    return [process_id, *(int(child) for path in lists for child in path.read_text().split())]
