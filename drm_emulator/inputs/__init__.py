"""Reading what users bring: scenarios, instances, tables and channel files."""
