"""Seeded survey simulator: roads, drives and RSSI readings with known ground truth.

It shares no code with radiomap, so a mistake in one cannot hide the same mistake in the other.
"""
