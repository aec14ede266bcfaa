"""`python -m benchmarks.chart` draws the manual's table of peers."""

import re
from pathlib import Path

from matplotlib.figure import Figure

_DOCS = Path(__file__).parents[1] / "docs"


def main() -> None:
    section = (_DOCS / "performance.md").read_text().partition("## Beside the peers")[2]
    rows = re.findall(
        r"^\| (.*?) \| (.*?) \|.*\| ([\d.]+) \|$", section.partition("\n## ")[0], re.M
    )
    figure = Figure((8, 3.6), 110, layout="constrained")
    axes = figure.subplots()
    labels, ratios = [f"{job}: {peer}" for job, peer, _ in rows], [float(row[2]) for row in rows]
    axes.bar_label(axes.barh(labels, ratios, 0.6, color="#2b6cb0"), fmt="%g", padding=3)
    axes.set(xscale="log", xlim=(1, 2 * max(ratios)), xlabel="times as fast, on a log scale")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(_DOCS / "peers.png")


if __name__ == "__main__":
    main()
