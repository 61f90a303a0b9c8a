"""Two hosts on one machine: network namespaces joined by a link that can lose packets."""

import contextlib
import os
import subprocess
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

ADDRESSES = {'camera': '10.77.0.1', 'control': '10.77.0.2'}
# DDS would otherwise see one machine, and go round the link through shared memory.
_OWN_MACHINE = """
mount --bind "$0/shm" /dev/shm
[ ! -e /etc/machine-id ] || mount --bind "$0/machine-id" /etc/machine-id
exec "$@"
"""


class Hosts:
    """The hosts whose files are in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def namespace(self, host: str) -> str:
        return f'{self.folder.name}_{host}'

    def on(self, host: str) -> list[str]:
        """The words to put before a command to run it there."""
        enter = ['ip', 'netns', 'exec', self.namespace(host)]
        return [*enter, 'sh', '-ec', _OWN_MACHINE, str(self.folder / host)]

    def lose(self, percent: int) -> None:
        """Drop this share of the packets, in each direction."""
        chance = f'numgen random mod 100 < {percent}' if percent < 100 else ''
        rules = f"""
            flush ruleset
            table inet link {{ chain arriving {{
                type filter hook prerouting priority -450; iifname "link0" {chance} drop
            }}; }}
        """
        for host in ADDRESSES:
            command = ['ip', 'netns', 'exec', self.namespace(host), 'nft', '-f', '-']
            subprocess.run(command, input=rules, text=True, check=True)


@contextlib.contextmanager
def two_hosts() -> Iterator[Hosts]:
    """Needs root, iproute2 and nftables. Neither host has a route to anywhere else."""
    if os.geteuid():
        raise SystemExit('Network namespaces need root. Run this with sudo.')
    with contextlib.ExitStack() as resources:
        scratch = tempfile.TemporaryDirectory(prefix='bearing_eqf_')
        hosts = Hosts(Path(resources.enter_context(scratch)))
        for host in ADDRESSES:
            (hosts.folder / host / 'shm').mkdir(parents=True)
            (hosts.folder / host / 'machine-id').write_text(uuid.uuid4().hex + '\n')
            _ip(f'netns add {hosts.namespace(host)}')
            resources.callback(_ip, f'netns delete {hosts.namespace(host)}')
        one, other = map(hosts.namespace, ADDRESSES)
        _ip(f'link add link0 netns {one} type veth peer name link0 netns {other}')
        for host, address in ADDRESSES.items():
            for words in (
                f'address add {address}/24 dev link0',
                'link set link0 up',
                'link set lo up',
            ):
                _ip(f'-n {hosts.namespace(host)} {words}')
        yield hosts


def _ip(words: str) -> None:
    subprocess.run(['ip', *words.split()], check=True)
