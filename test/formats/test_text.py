import pytest

from bearing_eqf.formats.text import read_text
from bearing_eqf.health import InputError

TEXT = '# 90° für\nfx: 1.5\n'


@pytest.mark.parametrize('newline', ['\n', '\r\n', '\r'])
@pytest.mark.parametrize(
    'encoding', ['utf-8', 'utf-8-sig', 'utf-16', 'utf-16-le', 'utf-16-be', 'utf-32', 'cp1252']
)
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    (tmp_path / 'file').write_bytes(TEXT.replace('\n', newline).encode(encoding))
    assert read_text(tmp_path / 'file', 1000) == TEXT


@pytest.mark.parametrize(
    'name, cause',
    [('none', 'does not exist'), ('', 'folder'), ('large', 'limit'), ('binary', 'not a text')],
)
def test_unusable_files_are_named(tmp_path, name, cause):
    (tmp_path / 'large').write_bytes(b'x' * 101)
    (tmp_path / 'binary').write_bytes(b'\x89PNG\r\n\x1a\n\0\0\0\rIHDR')
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name, 100)


def test_one_stray_byte_leaves_the_rest_in_utf_8(tmp_path):
    (tmp_path / 'mixed').write_bytes('josé '.encode() + '20°'.encode('cp1252'))
    assert read_text(tmp_path / 'mixed', 99) == 'josé 20°'
