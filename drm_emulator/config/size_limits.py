"""How large a network and its files may be."""

MAX_DEVICES = 600
MAX_ANTENNAS = 1024
MAX_NODE_ANTENNAS = 128
MAX_ARRAY_BYTES = 256 * 2**20
