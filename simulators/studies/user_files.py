"""The files that a user gives a study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.inputs.series.files import DataFile
from controller.inputs.series.named import Content, read_named
from controller.runtime.series_keys import FileSeries


@dataclass(frozen=True)
class UserFiles:
    weather: Sequence[str] = ()
    demand: Sequence[str] = ()
    prices: Sequence[str] = ()
    fees_per_kwh: float | None = None
    zone: ZoneInfo | None = None

    def read(
        self, option: str, reader: Callable[[DataFile, FileSeries, str], Content]
    ) -> list[Content]:
        """`reader` also gets a short name for the file, which no other of this option has."""
        names, zone = list[str](), self.zone or ZoneInfo("UTC")

        def with_name(file: DataFile, keys: FileSeries) -> Content:
            name = Path(keys.file).name + (f":{keys.column}" if keys.column else "")
            names.append(f"{name} ({len(names) + 1})" if name in names else name)
            return reader(file, keys, names[-1])

        return [read_named(f"--{option}", text, zone, with_name) for text in getattr(self, option)]
