"""What the SOURCE of `bearing-eqf live` names: a camera, a stream or a video file."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from bearing_eqf.health import InputError

SIMULATOR = 'simulator'
# A process's arguments are logged by `ros2 launch` and shown by `ps`, and its environment is not.
VARIABLE = 'BEARING_EQF_SOURCE'
_SCHEMES = ('rtsp', 'rtsps', 'http', 'https')
_URL = re.compile(r'([a-z][a-z0-9+]*)://(?:.*@)?([^/?#]*)', re.IGNORECASE | re.DOTALL)


class Source(NamedTuple):
    kind: str  # camera, stream or file
    address: str  # which may hold a password
    name: str  # for messages

    @classmethod
    def parse(cls, text: str) -> 'Source':
        """Raises InputError."""
        if url := _URL.match(text):
            # Cameras take passwords in the path and the query too, so only the host is shown.
            name = f'{url[1]}://{url[2]}'
            if url[1].lower() not in _SCHEMES:
                raise refusal(f'{name} is no RTSP or HTTP stream. Give one of those.')
            return cls('stream', text, name)
        if '@' in text and not os.path.exists(text):
            raise refusal('The source is no file and no URL. Begin a URL with rtsp:// or http://.')
        path = Path(f'/dev/video{text}' if text.isdecimal() else text).expanduser()
        is_device = path.parts[:2] == ('/', 'dev') and not path.is_file()
        if not path.exists():
            cameras = ', '.join(sorted(map(str, Path('/dev').glob('video*')))) or 'none'
            raise refusal(
                f'{path} does not exist. Give a camera (this computer has {cameras}), an rtsp:// '
                f'or http:// address, a video file, or the word {SIMULATOR}.'
            )
        if not os.access(path, os.R_OK):
            remedy = 'Add your user to the group video.' if is_device else 'Check its permissions.'
            raise refusal(f'{path} may not be read. {remedy}')
        return cls('camera' if is_device else 'file', str(path.absolute()), str(path))


def refusal(text: str) -> InputError:
    return InputError(text, 'source')
