"""Errors, validation, array types, tables, JSON and files."""
