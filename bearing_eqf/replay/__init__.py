"""Recordings in; tables, bags and reports out."""
