"""Seeded survey simulator: roads, drives and radio levels whose truth is known.

It shares no code with radiomap, so a mistake in one cannot hide the same mistake in the other.
"""
