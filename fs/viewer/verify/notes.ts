// format.md, "Choices": what the maker of an image was free to put in it.

import { Layout, PAGE, ROWS } from "../format/layout";
import type { FileRecord } from "../format/record";
import type { Image } from "../reader/image";
import type { Unlocked } from "../secret/unlock";
import { equal } from "../util/bytes";
import type { Refcounts } from "./refcounts";

const DEFAULTS = { groupPages: 256, chunk: 32768, slots: 128, alpha: 64, rho: 256, inline: 128 };
const PLAIN_MODES: Record<string, number> = { directory: 0o755, symlink: 0o777 };

/** Totals of the contents. A file with several names counts once. */
export class Inventory {
    names = 0;
    files = 0;
    bytes = 0;
    /** Without the root. */
    directories = -1;
    others = 0;
    times = 0;
    owners = 0;
    modes = 0;
    xattrs = 0;
    links = 0;

    add({ type, permissions, uid, gid, time, attributes, body }: FileRecord): void {
        this[type === "file" ? "files" : type === "directory" ? "directories" : "others"]++;
        if (type === "file") this.bytes += Number(body?.size);
        if (time !== undefined) this.times++;
        if (uid !== 0 || gid !== 0) this.owners++;
        if (permissions !== (PLAIN_MODES[type] ?? 0o644)) this.modes++;
        if (attributes) this.xattrs++;
    }
}

export type NoteKind =
    | "not-final"
    | "salt"
    | "holders"
    | "labels"
    | "layout"
    | "size"
    | "past-end"
    | "times"
    | "owners"
    | "modes"
    | "xattrs"
    | "links";

export interface Note {
    kind: NoteKind;
    count: number;
}

/** The least S on the ladder at which a final image like this one holds so many pages. */
function leastSize({ header }: Image, walkedPages: number): number {
    for (let size = 2; ; size += 2 ** Math.max(0, 27 - Math.clz32(size))) {
        const { groups, capacity } = new Layout({ ...header, pages: size * ROWS });
        if (groups >= 1 && capacity >= walkedPages) return size;
    }
}

export function notesOn(
    image: Image,
    unlocked: Unlocked,
    refcounts: Refcounts,
    inventory: Inventory,
): Note[] {
    const { header, keys, pages } = image;
    const standard = Object.entries(DEFAULTS).every(
        ([field, value]) => header[field as keyof typeof DEFAULTS] === value,
    );
    const sized = header.final && refcounts.complete;
    const counts: Record<NoteKind, number | boolean> = {
        "not-final": !header.final,
        salt: !equal(header.salt, keys.salt),
        holders: unlocked.otherHolders,
        labels: unlocked.labelledHolders,
        layout: !standard || (header.final && header.times === 2),
        size: sized && header.pages !== ROWS * leastSize(image, refcounts.totals.walkedPages),
        "past-end": pages.file.size > header.pages * PAGE,
        times: inventory.times,
        owners: inventory.owners,
        modes: inventory.modes,
        xattrs: inventory.xattrs,
        links: inventory.links,
    };
    return Object.entries(counts)
        .map(([kind, count]) => ({ kind: kind as NoteKind, count: Number(count) }))
        .filter(({ kind, count }) => count > 0 || (kind === "times" && header.times !== 0));
}
