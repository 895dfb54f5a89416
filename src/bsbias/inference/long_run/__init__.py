"""Tests and intervals that hold when errors drift slowly."""
