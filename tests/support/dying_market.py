"""`sorc market`, killed just before or just after it first commits a row of one table."""

import os
import signal
import sys

from controller.cli import app
from controller.runtime.store.database import Database

if __name__ == "__main__":
    moment, table, path = sys.argv[1:]
    look = Database.look

    def look_or_die(database, function):
        written = []

        def note(statement):
            if f"INTO {table} " in statement:
                written.append(statement)
            if written and moment == "before" and statement == "COMMIT":
                os.kill(os.getpid(), signal.SIGKILL)

        def watched(store):
            store.set_trace_callback(note)
            result = function(store)
            if written:
                assert moment == "after", "the commit was not seen"
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        return look(database, watched)

    Database.look = look_or_die
    app(["market", path])
