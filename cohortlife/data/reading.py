"""A dataset from files, which hold either counts or records of lives."""

from collections.abc import Mapping

from cohortlife.data.layouts.dataset import Content, Reading, read_files
from cohortlife.data.records.dataset import read_records
from cohortlife.data.records.settings import DatasetOptions, RecordOptions
from cohortlife.errors import InputError
from cohortlife.files.grid import Limits

_FOR_RECORDS = {*RecordOptions.model_fields, "records", "sex", "region", "decimal", "labels"}


def read_dataset(
    files: Mapping[str, Content],
    options: DatasetOptions,
    limits: Limits = Limits(),  # noqa: B008 (frozen)
) -> Reading:
    """`files` are by field. A field that has no bearing on them is refused."""
    given = [*files, *(n for n in DatasetOptions.model_fields if getattr(options, n) is not None)]
    if "records" not in files:
        if name := next((each for each in given if each in RecordOptions.model_fields), None):
            raise InputError(name, f"`{name}` is for records of lives. Give those as `records`.")
        return read_files(**files, options=options, limits=limits)
    if name := next((each for each in given if each not in _FOR_RECORDS), None):
        raise InputError(name, f"`{name}` does not go with `records`; leave one of them out.")
    return read_records(files["records"], options, limits)
