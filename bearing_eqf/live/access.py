"""Who may use the live view. It can redirect a vehicle, so the answer is no by default."""

import hmac
import ipaddress
import re
import secrets
import socket
from dataclasses import dataclass

from bearing_eqf.health import InputError

DEFAULT_ADDRESS = '127.0.0.1:8780'
_HOST_AND_PORT = re.compile(r'([\w.-]+)(?::([0-9]{1,5}))?', re.ASCII)


@dataclass(frozen=True)
class Access:
    """Where the view listens, and the token that it asks for, if any."""

    host: str
    port: int
    token: str = ''

    @classmethod
    def parse(cls, text: str) -> 'Access':
        """Read PORT, HOST or HOST:PORT. Any host but loopback gets a token. Raises InputError."""
        usual_host, usual_port = DEFAULT_ADDRESS.split(':')
        found = _HOST_AND_PORT.fullmatch(f'{usual_host}:{text}' if text.isdecimal() else text)
        if not found or int(found[2] or 0) > 65535:
            raise InputError(
                f'The live view cannot listen on "{text}". Give a port, an IPv4 address or both, '
                f'as in {DEFAULT_ADDRESS}.',
                'view.address',
            )
        host = found[1].lower()
        token = '' if _is_loopback(host) else secrets.token_urlsafe(16)
        return cls(host, int(found[2] or usual_port), token)

    def url(self, port: int) -> str:
        """What to open in a browser, once it listens on this port."""
        host = socket.gethostname() if self.host == '0.0.0.0' else self.host
        return f'http://{host}:{port}/' + (f'?token={self.token}' if self.token else '')

    def objection(self, host: str, origin: str | None, token: str, reached: str) -> str:
        """Say why a request is refused, or return ''. `reached` is our own end's address.

        Another site can make a browser send requests here, but only under its own Origin, or under
        its own name as the Host.
        """
        found, own = _HOST_AND_PORT.fullmatch(host.lower()), socket.gethostname().lower()
        names = (self.host, reached, own, f'{own}.local') if self.token else ()
        if not (found and (_is_loopback(found[1]) or found[1] in names)):
            return 'This Host is not one of our names. Open the address that was printed.'
        if origin is not None and origin.lower() != f'http://{host.lower()}':
            return 'Requests from other pages are refused. Open the address that was printed.'
        if self.token and not hmac.compare_digest(token.encode(), self.token.encode()):
            return 'The token is missing or old. Open the whole address that was printed.'
        return ''


def _is_loopback(host: str) -> bool:
    try:
        return host == 'localhost' or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
