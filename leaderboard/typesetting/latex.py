"""A table as LaTeX floats. It is never scaled: one that is too large is cut into parts."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from .latex_text import latex_text, line_count, width_pt, with_macro
from .model import PrintedTable, Value
from .plain import inline

ANY_PAGE_PT = 345.0
"""The text width of the class `article`, which few others fall below."""
TWO_COLUMNS_PT = 494.0
NEEDS = "% Needs \\usepackage{booktabs}.\n"

_SHORTEST_PAGE_PT = 520.0
_HEIGHT_PER_WIDTH = 1.3
_LINE_PT = 9.5
_ROW_GAP_PT = 2.0
_RULES_PT = 50.0
_GAP_PT = 8.0
# Whether intervals stand below their values, and the width at which text wraps.
_CHOICES = ((False, 170.0), (False, 95.0), (True, 130.0), (True, 95.0), (True, 72.0))
_BOLD = 1.16
# A caption may be set at 12 pt.
_CAPTION_SCALE = 1.5
_LONGEST_NOTE = 1500
# LaTeX stops if too many floats wait for a page.
_FLOATS_IN_A_ROW = 12
_SMALL = r"\fontsize{8}{9.5}\selectfont"
_STACK = r"\def\stack#1{\begin{tabular}[t]{@{}c@{}}#1\end{tabular}}"


def latex_table(table: PrintedTable, room_pt: float = ANY_PAGE_PT, label: str = "") -> str:
    """In the roomiest of the layouts that cut its columns into the fewest parts."""
    layouts = [_Layout(table, room_pt, *choice) for choice in _CHOICES]
    fewest = min(len(layout.parts) for layout in layouts)
    layout = next(layout for layout in layouts if len(layout.parts) == fewest)
    caption = rf"\caption{{{latex_text(table.caption)}}}" + rf"\label{{{label}}}" * bool(label)
    floats = []
    for number, body in enumerate(layout.pages()):
        top = rf"{{{_SMALL}\tablename~\thetable\ (continued)\par}}" if number else caption
        lines = [r"\begin{table*}[tp]", r"\centering", top, rf"\smallskip{_SMALL}", *body]
        floats.append("\n".join([*lines, r"\end{table*}", ""]))
        if (number + 1) % _FLOATS_IN_A_ROW == 0:
            floats.append("\\clearpage\n")
    return with_macro("\n".join(floats))


@dataclass(frozen=True)
class _Layout:
    table: PrintedTable
    room_pt: float
    stacked: bool
    widest_cell_pt: float

    @cached_property
    def widths(self) -> list[float]:
        """Of each column's content. Headings wrap at their words."""
        widths = []
        for index, heading in enumerate(self.table.headings):
            cells = max(map(self._width, self.table.column(index)))
            words = max(map(width_pt, heading.title.split()), default=0)
            widths.append(max(cells, min(words, self.widest_cell_pt)))
        return widths

    @cached_property
    def parts(self) -> list[list[int]]:
        return self.table.parts([width + _GAP_PT for width in self.widths], self.room_pt + _GAP_PT)

    def pages(self) -> Iterator[list[str]]:
        """The body of each float. The notes follow the last row."""
        used = self._text_height(self.table.caption, _CAPTION_SCALE)
        tallest = max(_SHORTEST_PAGE_PT, _HEIGHT_PER_WIDTH * self.room_pt)
        body: list[str] = []
        for columns in self.parts:
            header, header_height = self._header(columns)
            rows = [self._row(line.values, columns) for line in self.table.lines]
            while rows:
                if body:
                    yield body
                    used = _LINE_PT
                used += header_height
                taken: list[str] = []
                while rows and (not taken or used + rows[0][1] <= tallest):
                    row, height = rows.pop(0)
                    taken.append(row)
                    used += height
                body = [*header, *taken, r"\bottomrule", r"\end{tabular}"]
        for note in self.table.notes:
            for piece in textwrap.wrap(note, _LONGEST_NOTE):
                height = self._text_height(piece) + 2 * _ROW_GAP_PT
                if used + height > tallest:
                    yield body
                    body, used = [], _LINE_PT
                body.append(
                    rf"\par\smallskip\parbox{{\linewidth}}{{\raggedright {latex_text(piece)}}}"
                )
                used += height
        yield body

    def _text_height(self, text: str, scale: float = 1) -> float:
        return line_count(text, self.room_pt / scale) * _LINE_PT * scale

    def _width(self, value: Value) -> float:
        main = width_pt(value.text) * (_BOLD if value.bold else 1) + 2 * width_pt(value.mark)
        if not value.interval:
            return min(main, self.widest_cell_pt)
        interval = width_pt(f"({value.interval})")
        return max(main, interval) if self.stacked else main + width_pt(" ") + interval

    def _header(self, columns: Sequence[int]) -> tuple[list[str], float]:
        headings = self.table.headings
        kinds = "".join("l" if headings[index].left else "c" for index in columns)
        lines = [
            rf"\setlength{{\tabcolsep}}{{{_GAP_PT / 2:g}pt}}" + _STACK * self.stacked,
            rf"\begin{{tabular}}{{@{{}}{kinds}@{{}}}}",
            r"\toprule",
        ]
        height, spans, rules, first = _RULES_PT, [], [], 1
        groups = self.table.groups(columns)
        if any(group for group, _ in groups):
            for group, run in groups:
                room = sum(self.widths[index] + _GAP_PT for index in run) - _GAP_PT
                text, count = _fitted(group, room, "b", r"\centering")
                spans.append((rf"\multicolumn{{{len(run)}}}{{c}}{{{text}}}", count))
                rules += [rf"\cmidrule(lr){{{first}-{first + len(run) - 1}}}"] * bool(group)
                first += len(run)
            row, row_height = _joined(spans)
            lines += [row, "".join(rules)]
            height += row_height
        row, row_height = _joined(
            [
                _fitted(headings[index].text, self.widths[index], "b", self._alignment(index))
                for index in columns
            ]
        )
        return [*lines, row, r"\midrule"], height + row_height

    def _alignment(self, index: int) -> str:
        return r"\raggedright" if self.table.headings[index].left else r"\centering"

    def _row(self, values: Sequence[Value], columns: Sequence[int]) -> tuple[str, float]:
        row, height = _joined([self._cell(values[index], index) for index in columns])
        return row + rf" \addlinespace[{_ROW_GAP_PT:g}pt]", height + _ROW_GAP_PT

    def _cell(self, value: Value, index: int) -> tuple[str, int]:
        if not (value.interval or value.bold or value.mark):
            return _fitted(value.text, self.widths[index], "t", self._alignment(index))
        if not (self.stacked and value.interval):
            return inline(value, latex_text, r"\textbf{%s}"), 1
        main = inline(Value(value.text, bold=value.bold), latex_text, r"\textbf{%s}")
        mark = rf"\rlap{{{latex_text(value.mark)}}}" * bool(value.mark)
        return rf"\stack{{{main}{mark}\\({latex_text(value.interval)})}}", 2


def _fitted(text: str, room_pt: float, anchor: str, alignment: str) -> tuple[str, int]:
    """Text that wraps if it must, and its number of lines."""
    if width_pt(text) <= room_pt:
        return latex_text(text), 1
    content = rf"{alignment}\strut {latex_text(text, room_pt)}\strut"
    return rf"\parbox[{anchor}]{{{room_pt:.1f}pt}}{{{content}}}", line_count(text, room_pt)


def _joined(cells: Sequence[tuple[str, int]]) -> tuple[str, float]:
    height = max(count for _, count in cells) * _LINE_PT
    return " & ".join(text for text, _ in cells) + r" \\", height
