"""Markdown tables and a chart, made from the results alone."""

from statistics import median

from filesystems import Failure
from rig import paired
from workloads import WORKLOADS

BASELINE = "gocryptfs"
COLOURS = {"rbstfs": "#0b6bcb", "gocryptfs": "#6b7280", "securefs": "#e69f00", "cryfs": "#cc79a7",
           "other": "#009e73"}
# The keys of the results that hold workloads, and the heading of each one's table.
TABLES = {"workloads": "Median seconds", "together": "Median seconds, or ms where marked"}


def number(value):
    """Three significant digits, or all of those before the point."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}" if value else "0"


def table(heading, rows):
    rule = ["---"] + ["---:"] * (len(heading) - 1)
    return "\n".join("| " + " | ".join(row) + " |" for row in [heading, rule, *rows])


def medians(results, tables):
    """{workload: {filesystem: median figure}}, in the order of the workloads."""
    return {name: {filesystem: median(samples)
                   for filesystem, samples in results[key][name].items()}
            for key in tables for name in WORKLOADS if name in results[key]}


def filesystems_in(times):
    return list(dict.fromkeys(name for row in times.values() for name in row))


def ratio(samples, peer):
    if not {peer, "rbstfs"} <= samples.keys():
        return ""
    return "{:.2f} ({:.2f} to {:.2f})".format(*paired(samples[peer], samples["rbstfs"]))


def workload_table(results, which):
    times = medians(results, [which])
    names = filesystems_in(times)
    peers = [name for name in names if name not in ("rbstfs", "host") and "rbstfs" in names]
    rows = []
    for key, row in times.items():
        rows.append([
            WORKLOADS[key].title,
            *(number(row[name]) if name in row else "" for name in names),
            *(ratio(results[which][key], peer) for peer in peers),
        ])
    return table([TABLES[which], *names, *(f"{peer} ÷ rbstfs" for peer in peers)], rows)


def scale_table(results):
    rows = []
    for figures in results["scale"].values():
        for figure in figures:
            value, limit = figure["value"], figure["limit"]
            judged = ["", ""] if limit is None else [
                f"{limit:,g}", "holds" if value <= limit else "**over the limit**"]
            rows.append([figure["title"], f"{number(value)} {figure['unit']}", *judged])
    return table(["Scale", "Measured", "Limit", "Verdict"], rows)


def run_summary(run):
    notes = [f"`{run['command']}`", *run["machine"].values()]
    if run["quick"] > 1:
        notes.append(f"**every size divided by {run['quick']}**")
    if run["keep_cache"]:
        notes.append("**page cache not emptied**")
    if not run.get("warm_up"):
        notes.append("**no uncounted round**")
    return "; ".join(notes) + "."


def markdown(results):
    parts = [run_summary(run) for run in results["runs"]]
    parts += [workload_table(results, which) for which in TABLES if results[which]]
    if results["scale"]:
        parts.append(scale_table(results))
    parts += [f"**Failed:** {failure}" for failure in results["failures"]]
    return "\n\n".join(parts)


def draw(results, path):
    """Bars of speed relative to the baseline. The file's suffix chooses the format."""
    import matplotlib
    from matplotlib.figure import Figure

    times = {name: results[key][name] for key in TABLES for name in WORKLOADS
             if BASELINE in results[key].get(name, {})}
    names = [name for name in filesystems_in(times) if name not in ("host", BASELINE)]
    if not names:
        raise Failure(f"a chart needs workloads that ran on {BASELINE} and on another filesystem")
    figure = Figure(figsize=(10, 1.2 + len(times) * (0.14 + 0.17 * len(names))), layout="tight")
    axes = figure.subplots()
    height = 0.8 / len(names)
    for place, name in enumerate(names):
        bars = [(index - 0.4 + (place + 0.5) * height, paired(row[BASELINE], row[name])[0])
                for index, row in enumerate(times.values()) if name in row]
        drawn = axes.barh(*zip(*bars), height=height, color=COLOURS[name], label=name)
        axes.bar_label(drawn, fmt="%.2f", padding=3, fontsize=8, zorder=4,
                       bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5})
    axes.axvline(1, color=COLOURS[BASELINE], linestyle="--", linewidth=1, label=BASELINE)
    axes.set_yticks(range(len(times)), [WORKLOADS[name].title.replace("`", "") for name in times])
    axes.set_ylim(len(times) - 0.5, -0.5)
    axes.set_xlabel(f"Speed relative to {BASELINE}: its figure ÷ the other's")
    axes.margins(x=0.08)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=len(names) + 1, frameon=False)
    with matplotlib.rc_context({"svg.hashsalt": "rbstfs"}):
        figure.savefig(path, dpi=120, facecolor="white",
                       metadata={"Date": None} if path.suffix == ".svg" else None)
