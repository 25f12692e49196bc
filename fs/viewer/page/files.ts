// The Files view: a folder or the matches of a search, a page of names at a time.

import type { Entry, Trail } from "../reader/volume";
import { spell } from "../util/names";
import type { Rows, Size } from "../worker/browser";
import { DetailsPanel } from "./details";
import { button, byId, type Child, element, failure, fill, icon, notice } from "./dom";
import type { Remote } from "./remote";
import { save } from "./saving";
import type { Session } from "./session";
import { Table } from "./table";
import { counted, number, pathOf, size } from "./words";

const ROWS_IN_PAGE = 200;
const MS_AFTER_TYPING = 250;

function folderSize({ files, bytes, complete }: Size): string {
    if (files === 0) return complete ? "No files" : "Damaged";
    return `${complete ? "" : "At least "}${counted(files, "file")}, ${size(bytes)}`;
}

export class FilesView {
    private readonly table = new Table((trail) => this.open(trail));
    private readonly details: DetailsPanel;
    private readonly searchBox = byId<HTMLInputElement>("search");
    private readonly pageBox = byId<HTMLInputElement>("page");
    /** The folders that have been opened, which the browser's Back and Forward go through. */
    private readonly visited: Trail[];
    private folder: Trail;
    private matches?: { text: string; rows: Rows };
    private page = 0;
    /** Rises with each thing that is asked for, so that a late answer to another is dropped. */
    private turn = 0;

    constructor(
        private readonly session: Session,
        private readonly remote: Remote,
        top: Entry,
    ) {
        this.folder = [top];
        this.visited = [this.folder];
        this.details = new DetailsPanel(remote, {
            save: (trail) => void save(session, trail),
            reveal: (trail) => void this.reveal(trail),
            closed: () => {
                this.table.focus();
                this.table.select(undefined);
            },
        });
        this.listen();
        void this.enter(this.folder);
    }

    private listen(): void {
        let typing = 0;
        this.searchBox.addEventListener("input", () => {
            clearTimeout(typing);
            typing = setTimeout(() => this.turnTo(0), MS_AFTER_TYPING);
        });
        byId("save-folder").addEventListener("click", () => save(this.session, this.folder));
        byId("previous").addEventListener("click", () => this.turnTo(this.page - 1));
        byId("next").addEventListener("click", () => this.turnTo(this.page + 1));
        this.pageBox.addEventListener("change", () => {
            const page = Math.min(
                Number(this.pageBox.max),
                Math.trunc(this.pageBox.valueAsNumber) || 1,
            );
            void this.turnTo(Math.max(0, page - 1));
        });
        history.replaceState(0, "");
        addEventListener("popstate", ({ state }) =>
            this.enter(this.visited[state] ?? this.visited[0]),
        );
    }

    private open(trail: Trail): void {
        if (trail[trail.length - 1].type === "directory") return void this.reveal(trail);
        this.table.select(trail);
        void this.details.show(trail);
    }

    private async reveal(trail: Trail): Promise<void> {
        const isFolder = trail[trail.length - 1].type === "directory";
        const folder = isFolder ? trail : trail.slice(0, -1);
        history.pushState(this.visited.push(folder) - 1, "");
        await this.enter(folder);
        if (!isFolder) this.open(trail);
    }

    private async enter(folder: Trail): Promise<void> {
        this.folder = folder;
        this.searchBox.value = "";
        this.details.hide();
        await this.turnTo(0);
        if (document.activeElement === document.body) this.table.focus();
    }

    private async fetchRows(text: string, first: number, turn: number): Promise<Rows> {
        const progress = (names: number): void => {
            if (turn === this.turn)
                fill(byId("status"), `Reading… ${counted(names, "name")} so far`);
        };
        if (!text) return this.remote.call("list", [this.folder, first, ROWS_IN_PAGE], progress);
        const rows =
            this.matches?.text === text
                ? this.matches.rows
                : await this.remote.call("search", [text], progress);
        if (turn === this.turn) this.matches = { text, rows };
        return { ...rows, trails: rows.trails.slice(first, first + ROWS_IN_PAGE) };
    }

    private async turnTo(page: number): Promise<void> {
        const [turn, text] = [++this.turn, this.searchBox.value.trim()];
        this.page = page;
        this.showHeading(text);
        this.table.show([], false);
        byId("listing").ariaBusy = "true";
        fill(byId("listing-message"));
        try {
            const rows = await this.fetchRows(text, page * ROWS_IN_PAGE, turn);
            if (turn !== this.turn) return;
            this.showRows(rows, text);
            performance.mark("listed");
            this.measure(rows.trails, turn).catch((error) => this.fail(error, turn));
        } catch (error) {
            this.fail(error, turn);
        }
        if (turn === this.turn) byId("listing").ariaBusy = "false";
    }

    private fail(error: unknown, turn: number): void {
        if (turn === this.turn) fill(byId("listing-message"), failure(error));
    }

    private showHeading(text: string): void {
        const steps = text ? this.folder.slice(0, 1) : this.folder;
        const crumbs = steps.map(({ name }, i): Child => {
            const label = element("bdi", "", i === 0 ? "All files" : spell(name));
            if (i === steps.length - 1 && !text) return element("h1", "", label);
            return button("link", () => void this.reveal(steps.slice(0, i + 1)), label);
        });
        if (text) crumbs.push(element("h1", "", "Search results"));
        fill(byId("crumbs"), ...crumbs.flatMap((crumb, i) => [i > 0 && icon("next"), crumb]));
        byId("save-folder").hidden = text !== "";
        byId("save-folder").title = `Save ${pathOf(this.folder)} and all that is in it`;
    }

    private showRows({ trails, total, complete, cut }: Rows, text: string): void {
        const [first, pages] = [this.page * ROWS_IN_PAGE, Math.ceil(total / ROWS_IN_PAGE)];
        const all = text ? counted(total, "match", "matches") : counted(total, "item");
        const range = pages > 1 ? `${number(first + 1)}–${number(first + trails.length)} of ` : "";
        fill(byId("status"), range, all, cut && ". There are more: type more of the name.");
        this.table.show(trails, text !== "");
        byId("scroller").scrollTop = 0;
        const empty = text ? `No name contains “${text}”.` : "This folder is empty.";
        fill(
            byId("listing-message"),
            !complete &&
                notice(
                    "bad",
                    "Some names are missing",
                    "Damage to the image hides them. The rest are listed.",
                ),
            complete && total === 0 && element("p", "empty", empty),
        );
        byId("pager").hidden = pages <= 1;
        byId<HTMLButtonElement>("previous").disabled = this.page === 0;
        byId<HTMLButtonElement>("next").disabled = this.page >= pages - 1;
        [this.pageBox.max, this.pageBox.value] = [`${pages}`, `${this.page + 1}`];
        fill(byId("pages"), number(pages));
    }

    /** Fills in the sizes of the folders that are shown, which takes a walk of each. */
    private async measure(trails: Trail[], turn: number): Promise<void> {
        for (const [i, trail] of trails.entries()) {
            if (trail[trail.length - 1].type !== "directory") continue;
            this.table.setSize(i, "…");
            const found = await this.remote.call("measure", [trail]);
            if (!found || turn !== this.turn) return;
            this.table.setSize(i, folderSize(found));
        }
    }
}
