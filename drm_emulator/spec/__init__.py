"""What every role of a run knows in advance. It holds no channel."""
