"""Running a CASE expression over some rows on a real SQL engine. `.ci/with-databases` starts the two servers."""

import datetime as dt
import os
import sqlite3
from contextlib import closing
from urllib.parse import urlsplit

import duckdb
import pytest

ENGINES = ("sqlite", "duckdb", "postgres", "mysql")
_TYPES = {
    "text": ("TEXT", "VARCHAR", "TEXT", "VARCHAR(200)"),
    "boolean": ("BOOLEAN",) * 4,
    "integer": ("INTEGER", "BIGINT", "BIGINT", "BIGINT"),
    "real": ("REAL", "REAL", "REAL", "FLOAT"),
    "double": ("REAL", "DOUBLE", "DOUBLE PRECISION", "DOUBLE"),
    "decimal": ("NUMERIC", *["DECIMAL(12, 2)"] * 3),
    "date": ("TEXT", "DATE", "DATE", "DATE"),
    "timestamp": ("TEXT", "TIMESTAMP", "TIMESTAMP", "DATETIME(6)"),
    "zoned": ("TEXT", "TIMESTAMPTZ", "TIMESTAMPTZ", "TIMESTAMP(6) NULL"),
    "time": ("TEXT", "TIME", "TIME", "TIME(6)"),
    "duration": (None, "INTERVAL", "INTERVAL", "TIME"),
}


def has_type(engine, kind):
    return _TYPES[kind][ENGINES.index(engine)] is not None


def _address(variable):
    if variable not in os.environ:
        pytest.skip(f"{variable} names no server: run the tests under .ci/with-databases")
    return os.environ[variable]


def _connected(engine):
    """Where there are time zones, the session's is not UTC, unless the SQL warns that it must be."""
    if engine == "sqlite":
        return sqlite3.connect(":memory:")
    if engine == "duckdb":
        connection = duckdb.connect(config={"threads": 1})
        connection.execute("SET GLOBAL TimeZone = 'Asia/Tokyo'")
        return connection
    if engine == "postgres":
        address = _address("UNITSELECT_POSTGRES")
        return pytest.importorskip("psycopg").connect(address, options="-c TimeZone=Asia/Tokyo")
    parts = urlsplit(_address("UNITSELECT_MARIADB"))
    return pytest.importorskip("pymysql").connect(
        host=parts.hostname,
        port=parts.port,
        user=parts.username,
        password=parts.password,
        database=parts.path[1:],
        init_command="SET time_zone = '+00:00'",
    )


def _stored(engine, cell):
    if engine == "sqlite" and isinstance(cell, dt.date | dt.time):
        return cell.isoformat()
    if engine == "mysql" and isinstance(cell, dt.datetime) and cell.tzinfo:
        return cell.astimezone(dt.UTC).replace(tzinfo=None)
    return cell


def actions_on(engine, sql, columns):
    """`columns` has each column's kind and cells, by its name."""
    quote = "`" if engine == "mysql" else '"'
    declared = [
        f"{quote}{name.replace(quote, 2 * quote)}{quote} {_TYPES[kind][ENGINES.index(engine)]}"
        for name, (kind, _) in columns.items()
    ]
    rows = zip(*(cells for _, cells in columns.values()), strict=True)
    marks = ", ".join(["?" if engine in ("sqlite", "duckdb") else "%s"] * (1 + len(columns)))
    with closing(_connected(engine)) as connection, closing(connection.cursor()) as cursor:
        cursor.execute(f"CREATE TEMPORARY TABLE people (place INTEGER, {', '.join(declared)})")
        cursor.executemany(
            f"INSERT INTO people VALUES ({marks})",
            [(place, *(_stored(engine, cell) for cell in row)) for place, row in enumerate(rows)],
        )
        cursor.execute(f"SELECT {sql} FROM people ORDER BY place")
        return [action for (action,) in cursor.fetchall()]
