"""What crosses between processes, and how: messages, their bytes, sockets and keys."""
