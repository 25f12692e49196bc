// The panel that shows one file.

import type { Entry, Trail } from "../reader/volume";
import { spell } from "../util/names";
import type { Details } from "../worker/browser";
import type { Preview } from "../worker/preview";
import { button, byId, type Child, element, facts, failure, fill, icon, list, notice } from "./dom";
import type { Remote } from "./remote";
import { counted, exactSize, moment, pathOf, TYPE_NAMES } from "./words";

export interface Actions {
    save(trail: Trail): void;
    /** Goes to the folder that holds an entry, or to the entry if it is a folder. */
    reveal(trail: Trail): void;
    closed(): void;
}

function noPreview(text: string): HTMLElement {
    return element("p", "no-preview", text);
}

function picture(blob: Blob): HTMLElement {
    const image = element("img", "");
    image.alt = "The picture in this file";
    image.src = URL.createObjectURL(blob);
    image.onload = (): void => URL.revokeObjectURL(image.src);
    image.onerror = (): void =>
        image.parentElement?.replaceWith(noPreview("This browser cannot show this picture."));
    return element("div", "picture", image);
}

function shown(preview: Preview): Child[] {
    if (preview.kind === "picture") return [picture(preview.blob)];
    if (preview.kind === "damaged") {
        return [
            notice(
                "bad",
                "This file is damaged",
                "It cannot be shown or saved. Ask the sender for another copy of the image.",
            ),
        ];
    }
    if (preview.kind !== "text")
        return [
            noPreview(
                "There is no preview of this file. Save it, and open it with another program.",
            ),
        ];
    if (!preview.text) return [noPreview("This file is empty.")];
    const text = element("pre", "", preview.text);
    text.tabIndex = 0;
    return [
        text,
        !preview.whole &&
            element("p", "hint", "This is only the start. Save the file to read it all."),
    ];
}

function factsOf({ type, record, link }: Entry, details: Details): HTMLElement {
    const more = (link?.names ?? 0) - details.paths.length;
    const paths = [...details.paths, ...(more > 0 ? [`and ${counted(more, "other")}`] : [])];
    return facts([
        [
            "Kind",
            link?.names
                ? `${TYPE_NAMES[type]} with ${link.names} names (hard links)`
                : TYPE_NAMES[type],
        ],
        ["Size", type === "file" && record?.body && exactSize(record.body.size)],
        ["Modified", record?.time !== undefined && moment(record.time)],
        ["Points to", details.target],
        ["Names", paths.length > 0 && list("plain", paths)],
    ]);
}

export class DetailsPanel {
    private readonly panel = byId("details");
    private trail?: Trail;

    constructor(
        private readonly remote: Remote,
        private readonly actions: Actions,
    ) {
        byId("details-close").addEventListener("click", () => this.close());
        byId("files").addEventListener("keydown", ({ key }) => key === "Escape" && this.close());
    }

    async show(trail: Trail): Promise<void> {
        const entry = trail[trail.length - 1];
        this.trail = trail;
        this.panel.hidden = false;
        this.panel.ariaBusy = "true";
        fill(byId("details-name"), spell(entry.name));
        const folder = trail.length === 2 ? "the top folder" : pathOf(trail.slice(0, -1));
        fill(
            byId("details-place"),
            "In ",
            button("link", () => this.actions.reveal(trail), folder),
        );
        fill(byId("details-body"));
        byId("details-name").focus();
        const body = await this.remote.call("describe", [trail]).then(
            (details) => this.body(trail, details),
            (error) => [failure(error)],
        );
        if (this.trail !== trail) return;
        fill(byId("details-body"), ...body);
        this.panel.ariaBusy = "false";
    }

    hide(): void {
        this.trail = undefined;
        this.panel.hidden = true;
    }

    private close(): void {
        if (!this.trail) return;
        this.hide();
        this.actions.closed();
    }

    private body(trail: Trail, details: Details): Child[] {
        const entry = trail[trail.length - 1];
        const { preview, target, leadsTo } = details;
        const savable = preview && preview.kind !== "damaged";
        return [
            savable &&
                button("primary save", () => this.actions.save(trail), icon("save"), "Save file"),
            leadsTo &&
                button(
                    "primary follow",
                    () => this.actions.reveal(leadsTo),
                    "Go to what it points to",
                ),
            factsOf(entry, details),
            target !== undefined &&
                !leadsTo &&
                noPreview("What this link points to is not in the image."),
            ...(preview ? shown(preview) : []),
        ];
    }
}
