"""Vendors' layouts, and the roles of columns."""
