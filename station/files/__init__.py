"""Reading oscilloscope exports and records, and writing records."""

from station.files.formats.record_format import write_record
from station.files.load import load_record, load_records
from station.files.read import read_table
from station.files.table import Table

__all__ = ["Table", "load_record", "load_records", "read_table", "write_record"]
