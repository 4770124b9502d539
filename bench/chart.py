"""Draws medians as a bar chart in SVG."""

from collections.abc import Mapping
from html import escape

LABELS, BARS, ROW = 210, 380, 26


def draw(seconds: Mapping[str, float]) -> str:
    """Ours are the names that start with "load" or "scan"."""
    longest, parts = max(seconds.values()), []
    for at, (name, value) in enumerate(sorted(seconds.items(), key=lambda item: item[1])):
        top, width = 8 + at * ROW, BARS * value / longest
        colour = "#1a6fb5" if name.startswith(("load", "scan")) else "#9aa4ad"
        parts += [
            f'<text x="{LABELS - 8}" y="{top + 14}" text-anchor="end">{escape(name)}</text>',
            f'<rect x="{LABELS}" y="{top}" width="{width:.0f}" height="{ROW - 8}" fill="{colour}"/>',
            f'<text x="{LABELS + width + 6:.0f}" y="{top + 14}">{value:.2f} s</text>',
        ]
    size = f'width="{LABELS + BARS + 70}" height="{len(seconds) * ROW + 10}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    return "\n".join([opening, '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n"])
