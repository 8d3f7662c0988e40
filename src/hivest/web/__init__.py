"""The local page, `hivest serve`: a thin face on the library, like ``cli``.

The server's process keeps the files and the queue, and imports no method. Whatever reads or fits is
in ``tasks``, and runs in a worker. ``static`` is the page itself.
"""
