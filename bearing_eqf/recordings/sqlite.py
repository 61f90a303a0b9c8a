"""The SQLite files of ROS 2 bags, of any distribution, without writing to their folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings.sqlite_pages import Pages
from bearing_eqf.recordings.storage import Channel, DamageError, Record, Storage

MAGIC = b'SQLite format 3\0'
_IS_VALID = "typeof(topic_id) = 'integer' AND typeof(timestamp) = 'integer' AND timestamp >= 0"
_FAULTS = (sqlite3.Error, UnicodeDecodeError)


class SqliteStorage(Storage):
    """A .db3 file. Positions are row ids, or page numbers if SQLite finds the file damaged."""

    def __init__(self, path: Path, health: Health) -> None:
        super().__init__(path, health)
        log = path.resolve().with_name(path.resolve().name + '-wal')
        self._has_log = log.is_file() and log.stat().st_size > 0
        self._pages: Pages | None = None
        self._database: sqlite3.Connection | None = None
        pages = Pages(path)
        try:
            self._database = self._connect()
            self._read_topics(self._database)
            if not self._has_log and not pages.is_whole:
                raise sqlite3.DatabaseError
            for row in self._database.execute(
                f'SELECT id, timestamp, topic_id, ifnull(length(data), 0) FROM messages '
                f'WHERE {_IS_VALID} AND id >= 0 ORDER BY id'
            ):
                self.add_message(*row)
        except _FAULTS:
            self._salvage(pages)
        except BaseException:
            self.close()
            raise
        self.cut_short = self._has_log or self._pages is not None

    def close(self) -> None:
        if self._database:
            self._database.close()

    def load(self, first: int, last: int) -> Iterator[Record]:
        if self._pages:
            yield from (record for _, record in self._pages.messages(first, last))
        elif self._database:
            try:
                yield from self._database.execute(
                    "SELECT timestamp, topic_id, CAST(ifnull(data, '') AS BLOB) FROM messages "
                    f'WHERE id BETWEEN ? AND ? AND {_IS_VALID} ORDER BY id',
                    (first, last),
                )
            except _FAULTS as error:
                raise DamageError(str(error)) from None

    def _connect(self) -> sqlite3.Connection:
        # An immutable database ignores its write-ahead log. In exclusive mode SQLite indexes the
        # log in memory and not in a -shm file, and unix-none grants that lock to a reader.
        options = 'mode=ro&vfs=unix-none' if self._has_log else 'immutable=1'
        database = sqlite3.connect(f'{self.path.resolve().as_uri()}?{options}', uri=True)
        database.text_factory = lambda raw: raw.decode(errors='replace')
        database.execute('PRAGMA locking_mode = EXCLUSIVE')
        # This writes nothing. It lets SQLite open a file that is shorter than its header says.
        database.execute('PRAGMA writable_schema = ON')
        return database

    def _read_topics(self, database: sqlite3.Connection) -> None:
        tables = {name for (name,) in database.execute('SELECT name FROM sqlite_master')}
        if tables and not tables >= {'topics', 'messages'}:
            raise InputError(
                f'{self.path} is a database, but not a ROS 2 bag. Name the folder of a bag.',
                'recording.format',
            )
        definitions = {}
        query = 'SELECT topic_type, encoded_message_definition FROM message_definitions'
        with suppress(*_FAULTS):  # the table is new in Iron
            definitions = dict(database.execute(query))
        query = 'SELECT id, name, type, serialization_format FROM topics'
        for channel, topic, kind, encoding in database.execute(query):
            definition = str(definitions.get(kind, ''))
            self.channels[channel] = Channel(str(topic), str(kind), str(encoding), definition)

    def _salvage(self, pages: Pages) -> None:
        self.close()
        self.clear_index()
        self._pages = pages
        for page, (arrival_ns, channel, data) in pages.messages(2, pages.count):
            self.add_message(page, arrival_ns, channel, len(data))
