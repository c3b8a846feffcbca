"""A Prefect server on its parent's socket, which says when it is ready and stops when stdin closes.

Stdin closes even when the parent is killed outright, so no server is ever left behind.
"""

import gc
import os
import socket
import sys
import threading
import time

_GRACE_SECONDS = 5


def main(descriptor: int, temporary: bool) -> None:
    # Start-up builds a great many objects and frees few; collecting them costs a quarter of it.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    listener = socket.socket(fileno=descriptor)
    # Connections inherit this; without it each small reply waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    app = create_app(ephemeral=temporary, final=False)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on"))

    def watch() -> None:
        while not server.started:
            time.sleep(0.02)
        gc.freeze()
        gc.set_threshold(100_000)
        gc.enable()
        try:
            print("ready", flush=True)
            sys.stdin.read()
        finally:
            server.should_exit = True
            time.sleep(_GRACE_SECONDS)
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
    server.run(sockets=[listener])
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "temporary")
