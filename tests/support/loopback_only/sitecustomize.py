"""On the path of the processes that the batch tests start: log each network address used, and allow only loopback.

The hook runs before the call, so a socket aimed elsewhere is refused before it is bound or connected.
"""

import os
import sys


def _watch(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    with open(os.environ["SOCKET_LOG"], "a") as log:
        log.write(f"{event} {host}\n")
    if host != "127.0.0.1":
        raise PermissionError(f"{event} {host!r}: not on loopback")


sys.addaudithook(_watch)
