"""The library's advice, which names keywords, as the command line spells it."""

import re
import shlex

from bayesfrac.cli.flags import MODEL, TRIALS, TUNING, flag_of
from bayesfrac.cli.reading_flags import READING

_OPTIONS = {**READING.options, **TRIALS.options, **MODEL.options, **TUNING.options, "method": {}}
_FOR_PYTHON_ONLY = ", or give a DataArray the attribute keep_flat=1"
_METHOD_CALL = re.compile(r"\b(?:EM|MAP|Laplace|NUTS|SVI)\((\w+=[^()]*)\)")
_OTHER_METHOD = re.compile(r'(, | or )"(em|map|laplace|nuts|svi)"')
_BANDS = re.compile(r"\bband=(\([^)]*\)|\[\([^]]*\])")
_PERIODS = re.compile(r"\bperiod=\[([^]]*)\]")
_VALUE = r"""True|False|'[^']*'|"[^"]*"|-?\d+(?:\.\d+)?\b|\.\.\.|(?=[\s.,)]|$)"""
_KEYWORD = re.compile(rf"(?<![\w'\"-])({'|'.join(_OPTIONS)})=({_VALUE})")
_BARE_KEYWORD = re.compile(r"\b(as|with|pass|Give) (time_column|time_format|sfreq|names)(?=\.)")


def in_flags(message: str) -> str:
    """`EM(max_iter=...)` becomes `--max-iter`, and `layout='channel,time'` becomes `--layout channel,time`."""
    message = message.replace(_FOR_PYTHON_ONLY, "").replace("bf.discover(data)", "bayesfrac discover")
    message = _METHOD_CALL.sub(r"\1", message)
    message = _BANDS.sub(_bands_as_flag, message)
    message = _PERIODS.sub(lambda found: "--period " + found[1].replace(" ", ""), message)
    message = _OTHER_METHOD.sub(r"\1\2", message).replace("with cut_trials", "with --trials")
    message = _KEYWORD.sub(_keyword_as_flag, message)
    return _BARE_KEYWORD.sub(lambda found: f"{found[1]} {flag_of(found[2])}", message)


def _bands_as_flag(found: re.Match[str]) -> str:
    bands = re.findall(r"\(([^,]+), ([^)]+)\)", found[1])
    return "--band " + ",".join(f"{low}:{high}" for low, high in bands)


def _keyword_as_flag(found: re.Match[str]) -> str:
    name, value = found.groups()
    flag, _, opposite = _OPTIONS[name].get("flag", flag_of(name)).partition("/")
    if value in ("True", "...", ""):
        return flag
    if value == "False":
        return opposite or found[0]
    if value[0] not in "'\"":
        return f"{flag} {value}"
    text = value[1:-1]
    is_punctuation = not re.search(r"\w$", text)
    return f"{flag} '{text}'" if is_punctuation else f"{flag} {shlex.quote(text)}"
