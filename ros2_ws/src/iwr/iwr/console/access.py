"""Access control. The console can move an arm, so it refuses other web sites and strangers."""

import contextlib
import datetime
import hmac
import ipaddress
import secrets
import ssl
from pathlib import Path
from urllib.parse import urlsplit

from iwr_core.common.errors import IwrError
from iwr_core.common.files import atomic

MAX_TRIES = 5
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_VALID_DAYS = 365


def refusal(host: str, origin: str | None, changes_state: bool, wifi: str | None) -> str | None:
    """Says why a request is refused, if it is. `wifi` is our address, if it came over TLS.

    A page elsewhere can reach localhost through the user's browser. It cannot fake its Origin, and
    if it points its own name at this machine, that name shows in Host.
    """
    try:
        name = urlsplit(f"//{host}").hostname
    except ValueError:
        name = None
    if name not in ((wifi,) if wifi else _LOOPBACK):
        return "Open the console by the address that the terminal shows."
    if origin != f"{'https' if wifi else 'http'}://{host}" and (origin or changes_state):
        return "Only the console's own page may do this."
    return None


class Pairing:
    """Exchanges the terminal's short code for a long token. A few wrong guesses void the code."""

    def __init__(self) -> None:
        self.code = f"{secrets.randbelow(10**6):06d}"
        self._token = secrets.token_urlsafe(32)
        self._tries_left = MAX_TRIES

    def token_for(self, code: str) -> str:
        if self._tries_left == 0:
            raise IwrError("Too many wrong codes. Restart the graph for a new one.")
        if not hmac.compare_digest("".join(code.split()).encode(), self.code.encode()):
            self._tries_left -= 1
            raise IwrError(f"That is not the code. Tries left: {self._tries_left}.")
        return self._token

    def admits(self, token: str) -> bool:
        return hmac.compare_digest(token.encode(errors="replace"), self._token.encode())


def check_address(text: str) -> str:
    with contextlib.suppress(ValueError):
        if not (address := ipaddress.IPv4Address(text)).is_unspecified:
            return str(address)
    raise IwrError(
        f"wifi is {text!r}. Give this machine's address on the Wi-Fi: see `hostname -I`."
    )


def tls_context(folder: Path, address: str) -> ssl.SSLContext:
    """A TLS context whose certificate is reused, so the headset warns of it only once."""
    path, context = folder / f"{address}.pem", ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    now = datetime.datetime.now(datetime.timezone.utc)
    if not path.is_file() or now.timestamp() - path.stat().st_mtime > (_VALID_DAYS - 5) * 86_400:
        with atomic(path) as draft:
            draft.touch(mode=0o600)
            draft.write_bytes(_self_signed(address, now))
    context.load_cert_chain(path)
    return context


def _self_signed(address: str, now: datetime.datetime) -> bytes:
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "IWR console")])
    addresses = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(address))])
    day = datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - day)
        .not_valid_after(now + _VALID_DAYS * day)
        .add_extension(addresses, critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return private + certificate.public_bytes(pem)
