// Saving a file or a folder, behind a dialog that shows the progress and can cancel it.

import type { Trail } from "../reader/volume";
import { safeName } from "../save/names";
import type { Zipped } from "../save/zip";
import { utf8 } from "../util/bytes";
import { byId, type Child, failure, fill, list, notice } from "./dom";
import { withRemote } from "./remote";
import type { Session } from "./session";
import { counted } from "./words";

/** A browser gives no sign of when it has taken up a download. */
const MS_TO_START_DOWNLOAD = 60_000;

function download(blob: Blob, name: string): void {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(blob);
    link.download = name;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), MS_TO_START_DOWNLOAD);
}

function saved(name: string, ...more: Child[]): HTMLElement {
    return notice(
        "good",
        `“${name}” is ready`,
        "Your browser saves it with its other downloads. That copy is not encrypted.",
        ...more,
    );
}

function downloadZip({ blob, lost, notes }: Zipped, stem: string): Child[] {
    const name = `${stem}${lost.length > 0 ? " (incomplete)" : ""}.zip`;
    download(blob, name);
    if (lost.length === 0) {
        return [
            saved(
                name,
                notes &&
                    ` Some names were changed, or links left out: “${notes}” in it lists them.`,
            ),
        ];
    }
    const text = `${counted(lost.length, "item")} could not be saved whole. “${notes}” in the zip has the list, with the reasons.`;
    return [
        notice("bad", `“${name}” lacks some of the folder`, text),
        list("paths", lost.slice(0, 100)),
    ];
}

export async function save({ file, unlocked }: Session, trail: Trail): Promise<void> {
    const entry = trail[trail.length - 1];
    const name = safeName(
        trail.length > 1 ? entry.name : utf8(file.name.replace(/(?<=.)\.img$/i, "")),
    );
    const [dialog, bar] = [
        byId<HTMLDialogElement>("saving"),
        byId<HTMLProgressElement>("saving-bar"),
    ];
    const show = (outcome: Child[]): void => {
        fill(byId("saving-outcome"), ...outcome);
        fill(byId("saving-close"), outcome.length > 0 ? "Close" : "Cancel");
        byId("saving-busy").hidden = outcome.length > 0;
    };
    const progress = (fraction: number): void => {
        bar.value = fraction || 0;
    };
    const cancel = new AbortController();
    dialog.onclose = (): void => cancel.abort();
    byId("saving-close").onclick = (): void => dialog.close();
    fill(byId("saving-name"), name);
    bar.removeAttribute("value");
    show([]);
    dialog.showModal();

    const outcome = withRemote(async (remote) => {
        await remote.call("open", [file, unlocked]);
        if (entry.type === "directory")
            return downloadZip(await remote.call("saveFolder", [trail], progress), name);
        download(await remote.call("saveFile", [entry], progress), name);
        return [saved(name)];
    }, cancel.signal);
    show(await outcome.catch((error) => [failure(error)]));
}
