"""Reads weather files, and price and meter exports, as their users get them.

An export passes through `text`, `workbook`, `json_records` or `nem12` (cells), `table` (header
and rows), `labels` (which rows), `row_times`,
`instants` and `spans` (when each value holds), and `export` (which column, in which unit).
"""

from controller.inputs.series.files.data_file import DataFile, read_content
from controller.inputs.series.files.reading import Reading

__all__ = ["DataFile", "Reading", "read_content"]
