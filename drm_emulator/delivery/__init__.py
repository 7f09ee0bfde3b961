"""Getting each order and answer through, whatever is lost or restarted on the way."""
