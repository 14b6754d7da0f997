"""Where an MQTT broker is, and how to log in to it."""

import ipaddress
import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from fewbits.base.errors import FewbitsError
from fewbits.text.files import read_text

PASSWORD_VARIABLE = "FEWBITS_MQTT_PASSWORD"

# The Things Stack has an @ in its user names, so the host comes after the last one.
_URL = re.compile(
    r"mqtt(?P<tls>s?)://(?:(?P<user>[^/]+)@)?(?P<host>[\w.-]+|\[[0-9a-fA-F:.]+\])"
    r"(?::(?P<port>[0-9]{1,5}))?/(?P<topic>.+)"
)
_PLAIN_PORT, _TLS_PORT = 1883, 8883

#: In bytes. MQTT allows 65,535, and the topic of replies is a little longer than that of frames.
_LONGEST_TOPIC = 65000


@dataclass(frozen=True)
class Broker:
    """A broker, and the topic of the frames."""

    host: str
    port: int
    topic: str
    user: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None

    @property
    def is_local(self) -> bool:
        """Whether it is on loopback, as far as its name shows."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def read_broker(
    url: str,
    password_file: Path | None = None,
    authority: Path | None = None,
    certificate: Path | None = None,
) -> Broker:
    """That of the command line. No message repeats the URL, which might hold a password."""
    parts = _URL.fullmatch(url)
    if parts is None or not 0 < int(parts["port"] or 1) < 2**16:
        raise FewbitsError(
            "--mqtt is not a broker and a topic. Give mqtts://[USER@]HOST[:PORT]/TOPIC, or mqtt:// "
            "for no TLS."
        )
    user, secure = parts["user"], bool(parts["tls"])
    if user and ":" in user:
        raise FewbitsError(
            "--mqtt has a password in it, which any user of this machine can read. Give "
            f"--mqtt-password-file, or set {PASSWORD_VARIABLE}."
        )
    if password_file and not user:
        raise FewbitsError("--mqtt-password-file needs a user. Put USER@ before --mqtt's host.")
    if (authority or certificate) and not secure:
        raise FewbitsError("--mqtt-ca and --mqtt-cert are for TLS. Begin --mqtt with mqtts://.")
    return Broker(
        host=parts["host"].strip("[]"),
        port=int(parts["port"] or (_TLS_PORT if secure else _PLAIN_PORT)),
        topic=one_topic("--mqtt", parts["topic"]),
        user=user,
        password=(
            read_text(password_file).rstrip("\r\n")
            if password_file
            else os.environ.get(PASSWORD_VARIABLE)
        ),
        tls=_tls(authority, certificate) if secure else None,
    )


def one_topic(flag: str, topic: str) -> str:
    """A checked topic. With a wildcard, several devices would drive one loop."""
    fits = topic.isprintable() and 0 < len(topic.encode()) <= _LONGEST_TOPIC
    if not fits or "+" in topic or "#" in topic:
        raise FewbitsError(f"{flag} does not name one topic. Give it in full, with no + or #.")
    return topic


def _tls(authority: Path | None, certificate: Path | None) -> ssl.SSLContext:
    """It checks the broker's certificate and name."""
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise FewbitsError(
            f"--mqtt-ca {authority} cannot be used ({error}). Give a certificate in PEM."
        ) from None
    try:
        if certificate:
            context.load_cert_chain(certificate, password="")
    except OSError as error:
        raise FewbitsError(
            f"--mqtt-cert {certificate} cannot be used ({error}). Give one file in PEM, with the "
            "certificate and its unencrypted key."
        ) from None
    return context
