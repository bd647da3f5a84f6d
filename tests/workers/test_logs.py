import json
import logging

import pytest

from workers.logs import JsonFormatter, TextFormatter, logging_about


def record(message, error=None):
    exc_info = error and (type(error), error, error.__traceback__)
    return logging.LogRecord("celery", logging.ERROR, "", 0, message, (), exc_info)


def test_a_line_is_one_object_with_the_fields_of_its_context():
    with logging_about(request_id="a"), logging_about(job_id="b"):
        line = JsonFormatter().format(record("two\nlines"))
    assert "\n" not in line
    expected = {"level": "error", "message": "two\nlines", "request_id": "a", "job_id": "b"}
    assert json.loads(line).items() >= expected.items()
    assert "job_id" not in JsonFormatter().format(record("later"))


@pytest.mark.parametrize("formatter", [JsonFormatter(), TextFormatter()])
def test_urls_and_errors_keep_their_secrets(formatter):
    error = ValueError("SECRET")
    error.__cause__ = KeyError("SECRET")
    urls = "redis://:SECRET/@SECRET@broker:6379/0 and https://hooks.example/SECRET?t=SECRET end"
    line = formatter.format(record(urls, error))
    assert "SECRET" not in line
    for kept in ("redis://broker:6379 and https://hooks.example end", "KeyError", "ValueError"):
        assert kept in line
