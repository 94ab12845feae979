"""`sorc market`, killed just before or just after its first write to one table."""

import os
import signal
import sys

from controller.cli import app
from controller.runtime.store.database import Database

if __name__ == "__main__":
    moment, table, path = sys.argv[1:]
    write = Database._write

    def write_or_die(database, statements):
        dying = any(f"INTO {table} " in statement for statement, _ in statements)
        if moment == "after" or not dying:
            write(database, statements)
        if dying:
            os.kill(os.getpid(), signal.SIGKILL)

    Database._write = write_or_die
    app(["market", path])
