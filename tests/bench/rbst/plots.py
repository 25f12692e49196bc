"""Plots each of the paper's bounds beside its measurement: a column for each alpha, a colour for
each epsilon."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

COLOURS = {2: "#0072b2", 4: "#009e73", 8: "#e69f00", 16: "#cc79a7"}
MEASURED = dict(marker="o", markersize=3.5, linewidth=1.5)
PROOF = dict(marker="^", markersize=4, linewidth=0.7, markerfacecolor="white")
BOUND = dict(linestyle="--", linewidth=1)
GREY = dict(color="#555555")
LMDB = dict(color="black", marker="s", markersize=3.5, linewidth=1.2)
B_TREAP = dict(color="black", linestyle=":", linewidth=1.2)
B_TREAP_LOAD = 1 / 3

PRACTICAL_NAME, PROOF_NAME = "ρ = α/ε", "ρ = 108α/ε"


class Chart:
    """A grid of panels over the number of keys."""

    def __init__(self, rows, height):
        self.rows = rows
        self.alphas = sorted({row["alpha"] for row in rows})
        self.figure = Figure(figsize=(10, 0.8 + 2.2 * height), dpi=100)
        self.figure.set_tight_layout(dict(rect=(0, 0, 1, 1 - 0.55 / self.figure.get_figheight())))
        self.grid = self.figure.subplots(
            height, len(self.alphas), sharex=True, sharey="row", squeeze=False
        )
        self.lines = iter(self.grid)
        for top, bottom, alpha in zip(self.grid[0], self.grid[-1], self.alphas):
            top.set_title(f"α = {alpha:.0f}", fontsize=11)
            bottom.set_xlabel("keys")

    def add_line(self, label, *series, scale="log"):
        """Fills the next line of panels. A series is a column, whether it is of the proof's rho,
        and a style."""
        panels = next(self.lines)
        panels[0].set_ylabel(label, fontsize=9)
        for panel, alpha in zip(panels, self.alphas):
            panel.set(xscale="log", yscale=scale, xticks=sorted({row["n"] for row in self.rows}))
            panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
            panel.yaxis.set_minor_formatter(NullFormatter())
            panel.xaxis.set_ticks([], minor=True)
            panel.grid(color="#e6e6e6")
            for column, proof, style in series:
                self.draw(panel, alpha, column, proof, style)
        return panels

    def draw(self, panel, alpha, column, proof, style):
        for inverse, colour in COLOURS.items():
            chosen = [
                row for row in self.rows
                if (row["alpha"], row["inverse_epsilon"]) == (alpha, inverse)
                and (row["factor"] > 1) == proof
            ]
            plot(panel, chosen, column, dict(color=colour) | style)

    def save(self, path, styles):
        epsilons = {f"ε = 1/{k}": dict(color=colour, linewidth=4) for k, colour in COLOURS.items()}
        for level, entries in enumerate([epsilons, styles]):
            handles = [Line2D([], [], **GREY | style) for style in entries.values()]
            top = 1 - 0.25 * level / self.figure.get_figheight()
            self.figure.legend(handles, entries, ncol=len(entries), frameon=False,
                               loc="upper center", bbox_to_anchor=(0.5, top))
        self.figure.savefig(path, metadata={"Software": None})


def plot(panel, rows, column, style):
    panel.plot([row["n"] for row in rows], [row[column] for row in rows], **style)


def against_bound(column):
    return [(column, False, MEASURED), (column, True, PROOF), (f"{column}_bound", False, BOUND)]


STYLES = {PRACTICAL_NAME: MEASURED, PROOF_NAME: PROOF, "bound": BOUND}


def draw_space(rows, lmdb, path):
    rows = [row | dict(non_full_ratio=row["non_full"] / row["non_full_bound"]) for row in rows]
    chart = Chart(rows, 2)
    panels = chart.add_line("load\nbound: at least 1 − ε", *against_bound("load"), scale="linear")
    for panel in panels:
        plot(panel, lmdb, "load", LMDB)
        panel.axhline(B_TREAP_LOAD, **B_TREAP)
    for panel in chart.add_line(
        "non-full blocks, over the\nbound: max(εn/α, 1)", ("non_full_ratio", False, MEASURED),
        ("non_full_ratio", True, PROOF), scale="linear",
    ):
        panel.axhline(1, **BOUND | GREY)
    chart.save(path, STYLES | {"LMDB": LMDB, "B-treap, as reported": B_TREAP})


def draw_searches(rows, lmdb, path):
    chart = Chart(rows, 3)
    panels = chart.add_line(
        "primary blocks on a path\nbound: 5 log$_α$ n", ("primary", False, MEASURED),
        ("primary", True, PROOF), ("primary_bound", False, BOUND | GREY),
        scale="symlog",
    )
    panels[0].set_ylim(bottom=0)
    for panel in chart.add_line("reads for a miss\nbound: 1/ε + log$_α$ n", *against_bound("miss")):
        plot(panel, lmdb, "depth", LMDB)
    chart.add_line("reads for k = 1,000\nbound: 1/ε + k/α + log$_α$ n", *against_bound("range"))
    chart.save(path, STYLES | {"LMDB": LMDB})


def draw_updates(rows, lmdb, path):
    change = dict(linestyle=":", linewidth=1.5)
    chart = Chart(rows, 4)
    panels = chart.add_line(
        "writes, weightless\nbound: 1/ε + log$_α$(n)/α", *against_bound("weightless_writes")
    )
    for panel in panels:
        plot(panel, lmdb, "writes", LMDB)
    for label, column, changed in [
        ("writes, weighted", "weighted_writes", "weighted_changed"),
        ("reads", "weightless_reads", "weightless_changed"),
        ("reads, least budget", "least_memory_reads", "least_memory_changed"),
    ]:
        panels = chart.add_line(
            label, (column, False, MEASURED), (changed, False, change), scale="linear"
        )
        panels[0].set_ylim(bottom=0)
    chart.save(path, STYLES | {"structural change m + m′": change, "LMDB": LMDB})


def draw_all(rows, lmdb, directory):
    draw_space(rows, lmdb, directory / "rbst-space.png")
    draw_searches(rows, lmdb, directory / "rbst-searches.png")
    draw_updates(rows, lmdb, directory / "rbst-updates.png")
