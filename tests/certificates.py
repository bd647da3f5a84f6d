"""Certificates for the tests' own servers."""

import os
import secrets
import shutil
import subprocess

import pytest


def required_program(name):
    if not shutil.which(name):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return name


class Authority:
    """A new certificate authority, which nothing trusts until it is given `certificate`."""

    def __init__(self, folder):
        self._folder = folder
        self.certificate, self._key = self._create("keyUsage=keyCertSign")

    def issue(self, name):
        """The certificate and key files of a server, for a name such as `IP:127.0.0.1`."""
        signer = ("-CA", self.certificate, "-CAkey", self._key)
        return self._create(
            f"subjectAltName={name}", "-addext", "basicConstraints=CA:FALSE", *signer
        )

    def _create(self, extension, *flags):
        name = secrets.token_hex(4)
        certificate, key = self._folder / f"{name}.crt", self._folder / f"{name}.key"
        command = [required_program("openssl"), "req", "-x509", "-nodes", "-subj", f"/CN={name}"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-addext", extension]
        command += ["-out", certificate, "-keyout", key, *flags]
        subprocess.run(command, check=True, capture_output=True)
        return certificate, key
