"""Partition, ownership, ghost exchange, and failing together."""
