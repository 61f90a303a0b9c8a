"""Text files, in whichever encoding an editor or a shell saved them."""

import codecs
import re
from pathlib import Path

from bearing_eqf.health import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, 'utf-32'),
    (codecs.BOM_UTF32_BE, 'utf-32'),
    (codecs.BOM_UTF16_LE, 'utf-16'),
    (codecs.BOM_UTF16_BE, 'utf-16'),
)


def read_text(path: str | Path, max_bytes: int) -> str:
    """The file's text, with '\\n' line ends and no byte-order mark. Raises InputError.

    What is neither UTF-8, UTF-16 nor UTF-32 is read as Windows-1252. Keys and numbers are ASCII in
    every code page, so a wrong choice can only garble comments and names.
    """
    try:
        with Path(path).expanduser().open('rb') as file:
            raw = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f'{path} does not exist. Check the path.', 'file.missing') from None
    except IsADirectoryError:
        raise InputError(f'{path} is a folder. Name a file in it.', 'file.unreadable') from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f'Cannot read {path}: {error}. Check the path and its permissions.', 'file.unreadable'
        ) from None
    if len(raw) > max_bytes:
        raise InputError(
            f'{path} is larger than the limit of {max_bytes:,} bytes for this kind of file. '
            'Check that it is the right file.',
            'file.too_large',
        )
    # Old Windows tools end a file with Ctrl-Z, and a power loss can leave zeros at the end.
    text = _decode(raw).lstrip('\ufeff').rstrip('\x1a\0')
    if '\0' in text:
        raise InputError(
            f'{path} is not a text file. Check that it is the right file.', 'file.not_text'
        )
    return text.replace('\r\r\n', '\n').replace('\r\n', '\n').replace('\r', '\n')


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, 'replace')
    # In UTF-16 with no mark, every second byte of mostly ASCII text is zero.
    even, odd = raw[0:256:2], raw[1:256:2]
    for low, high, encoding in ((even, odd, 'utf-16-le'), (odd, even, 'utf-16-be')):
        if 2 * high.count(0) > len(high) and 4 * low.count(0) < len(low):
            return raw.decode(encoding, 'replace')
    # Byte by byte, so that one character pasted from elsewhere does not garble the others.
    return re.sub(
        '[\udc80-\udcff]',
        lambda stray: bytes([ord(stray[0]) & 0xFF]).decode('cp1252', 'replace'),
        raw.decode('utf-8', 'surrogateescape'),
    )
