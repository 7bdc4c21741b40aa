"""Small SVG charts for the HTML report. Matplotlib would add over a second to every run."""

import math
from collections.abc import Sequence
from html import escape

_WIDTH = 330
_HEIGHT = 190
_LEFT = 52
_RIGHT = 12
_TOP = 10
_BOTTOM = 36
_ROW = 24
_SQUARE = 252
_LABEL_WIDTH = 190
_BARS_WIDTH = 230


def _ticks(low: float, high: float) -> list[float]:
    if high - low <= 1e-6 * max(abs(low), abs(high), 1e-30):
        margin = abs(high) / 10 or 1.0
        low = low - margin
        high = high + margin
    magnitude = 10 ** math.floor(math.log10((high - low) / 4))
    step = magnitude * next(factor for factor in (1, 2, 5, 10) if (high - low) / (magnitude * factor) <= 6)
    return [index * step for index in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


def _text(x: float, y: float, content: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(content)}</text>'


def _figure(title: str, width: int, height: int, parts: list[str], note: str = "") -> str:
    svg = f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(title)}">{"".join(parts)}</svg>'
    footer = f"<small>{escape(note)}</small>" if note else ""
    return f"<figure><figcaption>{escape(title)}</figcaption>{svg}{footer}</figure>"


def line_chart(title: str, x_label: str, xs: Sequence[float], ys: Sequence[float]) -> str:
    """Return an HTML figure with one line. xs rise."""
    y_ticks = _ticks(min(ys), max(ys))
    x_start = xs[0]
    x_end = xs[-1]

    def place(x: float, y: float) -> tuple[float, float]:
        up = (y - y_ticks[0]) / (y_ticks[-1] - y_ticks[0])
        across = (x - x_start) / (x_end - x_start or 1)
        return _LEFT + across * (_WIDTH - _LEFT - _RIGHT), _HEIGHT - _BOTTOM - up * (_HEIGHT - _TOP - _BOTTOM)

    parts = []
    for tick in y_ticks:
        y = place(0, tick)[1]
        parts += [
            f'<path class="grid" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>',
            _text(_LEFT - 6, y + 4, f"{tick:.6g}", "end"),
        ]
    parts += [
        _text(place(tick, 0)[0], _HEIGHT - _BOTTOM + 15, f"{tick:.4g}")
        for tick in _ticks(x_start, x_end)
        if x_start <= tick <= x_end * 1.001
    ]
    points = " ".join("{:.1f},{:.1f}".format(*place(x, y)) for x, y in zip(xs, ys, strict=True))
    parts += [f'<polyline class="line" points="{points}"/>', _text((_LEFT + _WIDTH) / 2, _HEIGHT - 4, x_label)]
    return _figure(title, _WIDTH, _HEIGHT, parts)


def bar_chart(title: str, rows: Sequence[tuple[str, float, float, str, str]], note: str = "") -> str:
    """Return an HTML figure of bars. Each row is (label, start, end, text beside the bar, CSS class)."""
    low = min(0, *(min(row[1:3]) for row in rows))
    span = max(max(row[1:3]) for row in rows) - low or 1
    parts = []
    for index, (label, start, end, text, kind) in enumerate(rows):
        left = _LABEL_WIDTH + (min(start, end) - low) / span * _BARS_WIDTH
        width = max(abs(end - start) / span * _BARS_WIDTH, 1)
        y = index * _ROW + 4
        parts += [
            _text(_LABEL_WIDTH - 8, y + 12, label, "end"),
            f'<rect class="{kind}" x="{left:.1f}" y="{y}" width="{width:.1f}" height="{_ROW - 8}" rx="2"/>',
            _text(left + width + 6, y + 12, text, "start"),
        ]
    return _figure(title, _LABEL_WIDTH + _BARS_WIDTH + 90, len(rows) * _ROW + 4, parts, note)


def density_chart(
    title: str, counts: Sequence[Sequence[int]], points: Sequence[Sequence[float]], reach: float, note: str
) -> str:
    """Return an HTML figure of points (x, y, weight) over counts[x][y], in a square from −reach to reach."""
    cell = _SQUARE / len(counts)
    most = max(max(map(max, counts)), 1)
    parts = [
        f'<rect class="main" x="{_LEFT + across * cell:.1f}" y="{_SQUARE - (up + 1) * cell:.1f}" width="{cell:.1f}" '
        f'height="{cell:.1f}" opacity="{count / most:.2f}"/>'
        for across, column in enumerate(counts)
        for up, count in enumerate(column)
        if count > most / 200
    ]
    heaviest = max(weight for _, _, weight in points)
    largest_radius = min(4, 40 / math.sqrt(len(points)))
    for x, y, weight in points:
        if max(abs(x), abs(y)) < reach:
            centre = f'cx="{_LEFT + (1 + x / reach) * _SQUARE / 2:.1f}" cy="{(1 - y / reach) * _SQUARE / 2:.1f}"'
            parts.append(f'<circle {centre} r="{largest_radius * max(math.sqrt(weight / heaviest), 0.25):.1f}"/>')
    parts.append(f'<rect class="grid" fill="none" x="{_LEFT}" y="0" width="{_SQUARE}" height="{_SQUARE}"/>')
    for tick in range(-int(reach), int(reach) + 1):
        along = (1 + tick / reach) * _SQUARE / 2
        parts += [
            _text(_LEFT + along, _SQUARE + 15, f"{tick}"),
            _text(_LEFT - 6, _SQUARE - along + 4, f"{tick}", "end"),
        ]
    parts += [_text(_LEFT + _SQUARE / 2, _SQUARE + 30, "q"), _text(_LEFT - 32, _SQUARE / 2 + 4, "p")]
    return _figure(title, _LABEL_WIDTH + _BARS_WIDTH + 90, _SQUARE + _BOTTOM, parts, note)
