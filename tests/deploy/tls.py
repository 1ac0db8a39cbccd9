"""The recipes' TLS files, and a bare client to try them with."""

import socket
import ssl
import subprocess
from pathlib import Path

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"


def make_certs(folder):
    subprocess.run([DEPLOY / "make-certs", folder], check=True)
    return folder


def admits(address, certificates=None):
    """Whether a Dask server greets a client that trusts anyone, so that only the server can refuse."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if certificates:
        context.load_cert_chain(certificates / "tls.crt", certificates / "tls.key")
    with socket.create_connection(address, timeout=60) as plain:
        try:
            with context.wrap_socket(plain) as connection:
                return bool(connection.recv(1))
        except (ssl.SSLError, ConnectionError):
            return False
