"""Delimited text, spreadsheets and DataFrames."""
