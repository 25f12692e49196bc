// The table of names. Tab stops at one row, and the arrow keys move among them.

import type { Entry, Trail } from "../reader/volume";
import { spell } from "../util/names";
import { button, byId, element, fill, icon } from "./dom";
import { moment, pathOf, size, TYPE_NAMES } from "./words";

const STEPS: Record<string, number> = {
    ArrowDown: 1,
    ArrowUp: -1,
    PageDown: 10,
    PageUp: -10,
    End: Infinity,
    Home: -Infinity,
};

function iconOf({ type, name, record }: Entry): string {
    if (!record) return "bad";
    if (type === "directory" || type === "symlink") return type;
    return /\.(png|jpe?g|gif|webp|bmp|avif)$/i.test(spell(name)) ? "picture" : "file";
}

function badgeOf({ type, record, link }: Entry): string | undefined {
    if (!record) return "Damaged";
    if (type !== "file" && type !== "directory") return TYPE_NAMES[type];
    return link && "Hard link";
}

export class Table {
    private readonly body = byId<HTMLTableSectionElement>("rows");
    private trails: Trail[] = [];

    constructor(private readonly open: (trail: Trail) => void) {
        this.body.addEventListener("keydown", (event) => {
            const step = STEPS[event.key];
            const row = (event.target as Element).closest("tr");
            if (!step || !row) return;
            event.preventDefault();
            this.focus(Math.max(0, Math.min(this.trails.length - 1, row.sectionRowIndex + step)));
        });
    }

    show(trails: Trail[], withFolders: boolean): void {
        const timed = trails.some((trail) => trail[trail.length - 1].record?.time !== undefined);
        this.trails = trails;
        byId("table").classList.toggle("timed", timed);
        fill(this.body, ...trails.map((trail, i) => this.row(trail, i, withFolders)));
    }

    /** Marks the row of an entry, if it is shown, as the one in the panel. */
    select(trail: Trail | undefined): void {
        const path = trail && pathOf(trail);
        for (const [i, other] of this.trails.entries()) {
            this.body.rows[i].classList.toggle("selected", pathOf(other) === path);
        }
    }

    /** By default, the selected row or the first. */
    focus(
        index = this.body.querySelector<HTMLTableRowElement>(".selected")?.sectionRowIndex ?? 0,
    ): void {
        const names = this.body.querySelectorAll("button");
        for (const [i, name] of names.entries()) name.tabIndex = i === index ? 0 : -1;
        names[index]?.focus();
    }

    setSize(index: number, text: string): void {
        fill(this.body.rows[index].cells[2], text);
    }

    private row(trail: Trail, index: number, withFolder: boolean): HTMLElement {
        const entry = trail[trail.length - 1];
        const { record } = entry;
        const badge = badgeOf(entry);
        const label = element(
            "span",
            "label",
            element("bdi", "name", spell(entry.name)),
            badge && element("span", "badge", badge),
            withFolder && element("span", "place", pathOf(trail.slice(0, -1))),
        );
        const name = button("entry", () => {}, icon(iconOf(entry)), label);
        name.tabIndex = index === 0 ? 0 : -1;
        const bytes = entry.type === "file" && record?.body && size(Number(record.body.size));
        const row = element(
            "tr",
            "",
            element("td", "", name),
            element("td", "time", record?.time !== undefined && moment(record.time)),
            element("td", "size", bytes),
        );
        row.addEventListener("click", () => this.open(trail));
        return row;
    }
}
