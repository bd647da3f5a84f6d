"""These only parse text: nothing is looked up, and no connection is opened."""

import pytest
from pydantic import ValidationError

from cohortlife.errors import InputError
from tests.receiver import SECRET
from workers.callback_rules import allowed_url
from workers.config import Config

HOSTS = "Hooks.example, http://plain.example:9000,[::1]:8443"


@pytest.mark.parametrize(
    ("text", "host"),
    [
        ("https://hooks.example/a?token=b", "hooks.example"),
        ("HTTPS://HOOKS.EXAMPLE:443", "hooks.example"),
        ("https://hooks.example/@other.example", "hooks.example"),
        ("http://plain.example:9000/", "plain.example"),
        ("https://[::1]:8443/", "::1"),
    ],
)
def test_a_listed_host_is_allowed(text, host):
    assert allowed_url(text, HOSTS).host == host


@pytest.mark.parametrize(
    "text",
    [
        "https://other.example/hooks.example",
        "https://hooks.example.other.example/",
        "https://sub.hooks.example/",
        "https://other.example#@hooks.example",
        "https://other.example?@hooks.example",
        "https://hooks.example:8443/",
        "https://hooks.example:0/",
        "http://hooks.example/",
        "http://hooks.example:443/",
        "https://plain.example:9000/",
        "https://h\N{CYRILLIC SMALL LETTER O}oks.example/",
    ],
)
def test_another_host_port_or_scheme_is_refused(text):
    with pytest.raises(InputError, match="COHORTLIFE_CALLBACK_HOSTS"):
        allowed_url(text, HOSTS)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "hooks.example",
        "//hooks.example",
        "ftp://hooks.example/",
        "https://hooks.example@other.example/",
        "https://name:word@hooks.example/",
        "https://other.example\\@hooks.example/",
        "https://hooks.example/\r\nHost: other.example",
        "https://hooks.example:port/",
        "https://hooks.example/\ud800",
        "https://xn--/",
        "https://[::1/",
    ],
    ids=ascii,
)
def test_what_is_not_a_plain_url_is_refused(text):
    with pytest.raises(InputError, match="callback_url must be"):
        allowed_url(text, HOSTS)


@pytest.mark.parametrize(
    ("hosts", "secret", "fault"),
    [
        ("hooks.example", {"callback_secret": "whsec_c2hvcnQ="}, "callback_secret"),
        ("*.example", {"callback_secret": SECRET}, "callback_hosts"),
        ("hooks.example/path", {"callback_secret": SECRET}, "callback_hosts"),
    ],
)
def test_unsound_settings_are_refused_without_being_quoted(hosts, secret, fault):
    with pytest.raises(ValidationError, match=fault) as caught:
        Config(database_url="", broker_url="", callback_hosts=hosts, **secret)
    assert "c2hvcnQ" not in str(caught.value)
