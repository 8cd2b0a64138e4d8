"""The options that say how a file is read. Each is a keyword of `read`."""

import click

from bayesfrac.cli.flags import COUNT, POSITIVE, Flags


def _name_or_position(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


READING = Flags(
    channels=dict(multiple=True, metavar="LIST", help="Names, 0-based indices or ranges: C3,Cz,C4 or 0:12."),
    start=dict(type=COUNT, metavar="N", help="The first sample to use, counted from 0."),
    stop=dict(type=POSITIVE, metavar="N", help="The sample to stop before."),
    sfreq=dict(type=float, metavar="HZ", help="The sampling rate of a table or array."),
    time_column=dict(type=_name_or_position, metavar="NAME", help="A table's time column, or several: year,month."),
    time_format=dict(metavar="FORM", help="A pattern such as %Y%m, or s, ms, us, ns, min, h, years, excel or count."),
    dayfirst=dict(flag="--dayfirst/--monthfirst", help="How to read a date such as 01/02/2024."),
    century=dict(type=int, metavar="YEAR", help="Where years of two digits begin, such as 1900."),
    reverse=dict(flag="--reverse/--no-reverse", help="Whether a table's last row is its first sample."),
    join_gaps=dict(flag="--join-gaps/--no-join-gaps", help="Whether rows follow each other where their times jump."),
    roles=dict(metavar="LIST", help="NAME=ROLE,... with signal, time, trial, channel, marker or ignore."),
    missing=dict(metavar="LIST", help="Further marks of a missing value, such as -1,M."),
    skip_lines=dict(type=COUNT, metavar="N", help="Lines at the top that are no part of the table."),
    header=dict(flag="--header/--no-header", help="Whether a table's first line holds the names of its columns."),
    names=dict(metavar="LIST", help="A name for each column of a table."),
    separator=dict(metavar="CHAR", help="What separates the cells: a character, tab or space."),
    decimal=dict(type=click.Choice([".", ","]), help="A table's decimal mark."),
    encoding=dict(metavar="NAME", help="The code page of a text file that is not Unicode."),
    sheet=dict(type=_name_or_position, metavar="NAME", help="A workbook's sheet, by name or position."),
    variable=dict(metavar="NAME", help="The array of a .mat, .npz or netCDF file, or the stream of an XDF file."),
    layout=dict(metavar="AXES", help="The axes of a table or array, such as channel,time."),
    keep_flat=dict(flag="--keep-flat/--no-keep-flat", help="Fit the stretches that look frozen or clipped."),
)
