"""A figure of a run: what ``Run.plot`` returns, and what a report is drawn from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hivest.errors import refusal
from hivest.io.folders import file_written_whole
from hivest.types import FilePath


@dataclass(frozen=True, repr=False)
class Figure:
    """A figure of a report. It shows in a notebook, and ``save`` writes it as SVG or PNG."""

    name: str  # unique within a report
    caption: str
    specification: dict[str, Any]  # Vega-Lite
    wide: bool = False
    area: str = ""  # if it is of a part of the whole, which on a page its section names

    def _standing_alone(self) -> dict[str, Any]:
        """With a width and a title, which a page would otherwise supply."""
        width = {"width": 560} if self.specification.get("width") == "container" else {}
        caption = f"{self.area}: {self.caption}" if self.area else self.caption
        return self.specification | width | {"title": {"text": caption, "anchor": "start"}}

    def _repr_svg_(self) -> str:
        import vl_convert  # slow to import

        return vl_convert.vegalite_to_svg(self._standing_alone(), allowed_base_urls=[])

    def save(self, path: FilePath) -> None:
        """Write the figure as an image. One with menus shows their first choices.

        Args:
            path: A file whose suffix, `.svg` or `.png`, chooses the format.

        Examples:
            >>> hivest.load("projected").plot("incidence").save("incidence.svg")
        """
        import vl_convert

        path = Path(path)
        if path.suffix.lower() not in (".svg", ".png"):
            raise refusal(
                "report.figure_format", "{path}: a figure is saved as .svg or .png", path=path
            )
        svg = self._repr_svg_()
        image = (
            svg.encode() if path.suffix.lower() == ".svg" else vl_convert.svg_to_png(svg, scale=2)
        )
        with file_written_whole(path) as draft:
            draft.write_bytes(image)

    def __repr__(self) -> str:
        return f"<Figure {self.name}>"
