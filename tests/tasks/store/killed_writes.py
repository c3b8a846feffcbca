"""Run as a program: write two versions to LOCATION/1, LOCATION/2, ..., dying one step later each.

A step is any change to a file or folder, any sync, or any write to S3. Prints how many there are.
"""

import itertools
import os
import signal
import sys

import steam.tasks.store.store
from steam.tasks.store import open_store
from steam.tasks.store.bucket import Bucket
from tests.tasks.store.records import manifest, tables

_CHANGES = {"os.mkdir", "os.rename", "os.link", "os.remove", "os.rmdir", "fcntl.flock"}


def write_and_die(store, last_step):
    steps = itertools.count(1)

    def step():
        if next(steps) == last_step:
            os.kill(os.getpid(), signal.SIGKILL)

    def preceded(function):
        return lambda *args, **keys: (step(), function(*args, **keys))[1]

    def watch(event, args):
        if event in _CHANGES or (event == "open" and args[2] & os.O_CREAT):
            step()

    sys.addaudithook(watch)
    os.fsync, Bucket.put = preceded(os.fsync), preceded(Bucket.put)
    store.add(manifest("a"), tables(0.1))
    store.add(manifest("b"), tables(0.2))


def main(location):
    sys.dont_write_bytecode = True
    # The schema check writes nothing, and would take most of the time.
    steam.tasks.store.store.schema_faults = lambda tables: []
    for last_step in itertools.count(1):
        store = open_store(f"{location}/{last_step}")
        if (child := os.fork()) == 0:
            write_and_die(store, last_step)
            os._exit(0)
        if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            print(last_step - 1)
            sys.exit(code)


if __name__ == "__main__":
    main(sys.argv[1])
