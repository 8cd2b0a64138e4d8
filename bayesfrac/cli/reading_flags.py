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
    time_column=dict(type=_name_or_position, metavar="NAME", help="A table's time column, if it is not recognised."),
    encoding=dict(metavar="NAME", help="The code page of a text file that is not Unicode."),
    decimal=dict(type=click.Choice([".", ","]), help="A table's decimal mark."),
    dayfirst=dict(flag="--dayfirst/--monthfirst", help="How to read a date such as 01/02/2024."),
    sheet=dict(type=_name_or_position, metavar="NAME", help="A workbook's sheet, by name or position."),
    variable=dict(metavar="NAME", help="The array to read from a .mat or .npz file."),
    layout=dict(metavar="AXES", help="The axes of a table or array, such as channel,time."),
)
