"""Make `rediss://` verify its server.

redis-py verifies by default, but kombu turns that off for a URL that has no `ssl_` parameter.
"""

from urllib.parse import parse_qsl, urlencode, urlsplit

DEFAULTS = {"ssl_cert_reqs": "required", "ssl_check_hostname": "true"}
REQUIREMENTS = ("required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE")


def verifying(broker_url: str) -> str:
    """The URL, with checks of the certificate's chain and name unless it says otherwise."""
    # kombu takes what follows a semicolon for another server to fall back on.
    return ";".join(map(_verifying, broker_url.split(";")))


def _verifying(text: str) -> str:
    url = urlsplit(text)
    if url.scheme != "rediss":
        return text
    query = DEFAULTS | dict(parse_qsl(url.query))
    if query["ssl_cert_reqs"] not in REQUIREMENTS:
        raise ValueError("ssl_cert_reqs must be required, or none to check no certificate")
    if query["ssl_check_hostname"].lower() not in ("true", "false"):
        raise ValueError("ssl_check_hostname must be true or false")
    return url._replace(query=urlencode(query)).geturl()
