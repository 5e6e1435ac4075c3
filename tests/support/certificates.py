"""A certificate authority for one test, made with the openssl command."""

import subprocess

from tests.support.mosquitto import tool

_NEW_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes")


def openssl(*arguments):
    subprocess.run([tool("openssl"), *map(str, arguments)], check=True, capture_output=True)


class Authority:
    def __init__(self, folder, name="ca"):
        self.folder = folder / name
        self.folder.mkdir()
        self.file, self._key = self.folder / "ca.pem", self.folder / "ca.key"
        subject = ("-subj", f"/CN={name}", "-addext", "keyUsage=keyCertSign")
        openssl("req", "-x509", *_NEW_KEY, *subject, "-keyout", self._key, "-out", self.file)

    def issue(self, name, host="IP:127.0.0.1", days=2):
        """A certificate and its key."""
        request, certificate, key = (self.folder / f"{name}.{ending}" for ending in ("csr", "pem", "key"))
        subject = ("-subj", f"/CN={name}", "-addext", f"subjectAltName={host}")
        openssl("req", *_NEW_KEY, *subject, "-keyout", key, "-out", request)
        signer = ("-CA", self.file, "-CAkey", self._key, "-days", days, "-copy_extensions", "copy")
        openssl("x509", "-req", "-in", request, *signer, "-out", certificate)
        return str(certificate), str(key)
