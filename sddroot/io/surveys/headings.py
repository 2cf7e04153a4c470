"""What the heading of a column says that it holds."""

import re
from typing import NamedTuple

from sddroot.io.formats.cells import word
from sddroot.io.observations import ID_HEADINGS


class AxisHeading(NamedTuple):
    """The axis that a heading names, 0 for east, 1 for north and 2 for up, and its system of coordinates."""

    axis: int
    system: str


_AXIS_NAMES = {
    AxisHeading(0, "plain"): "x",
    AxisHeading(1, "plain"): "y",
    AxisHeading(2, "plain"): "z",
    AxisHeading(0, "compass"): "east(?:ing)?|utme|eutm",
    AxisHeading(1, "compass"): "north(?:ing)?|utmn|nutm",
    AxisHeading(0, "degrees"): "lon|long|lng|longitude",
    AxisHeading(1, "degrees"): "lat|latitude",
}
# Only words that leave the meaning alone: "Y ppm" is yttrium, and "longitude W" has the other sign.
_QUALIFIER = "utm|point|grid|gps|wgs84|decimal|coord|coords|coordinate|loc|location|pos|position"
_UNIT = "[kcm]?m|ft|feet|(?:kilo)?met(?:er|re)s?|dd|deg|degrees?"
_DIRECTIONS = ("e|east", "n|north", "up")
_AXIS_PATTERNS = {
    heading: re.compile(f"(?:{_QUALIFIER})?(?:{names})(?:{_QUALIFIER})?(?:{_UNIT})?{direction}")
    for heading, names in _AXIS_NAMES.items()
    for direction in [f"(?:{_DIRECTIONS[heading.axis]})?" if heading.system == "degrees" else ""]
}
_IDS = (*ID_HEADINGS, "objectid", "fid", "unnamed0", "well", "station", "site", "sample")
_ENDS_IN_ID = re.compile(r"[\W_](?i:id)$|[a-z]I[Dd]$")


def axis_heading(heading: str) -> AxisHeading | None:
    """The axis that a heading such as x, UTM_N or "Longitude (°E)" names, if any."""
    name = word(heading)
    return next((found for found, pattern in _AXIS_PATTERNS.items() if pattern.fullmatch(name)), None)


def is_id_heading(heading: str) -> bool:
    """Whether a column with this heading names its rows, even if it does so by numbers."""
    return word(heading) in _IDS or _ENDS_IN_ID.search(heading) is not None
