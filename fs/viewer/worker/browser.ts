// Answers the questions of the Files view.

import { readBody } from "../reader/contents";
import type { Entry, Listing, Trail, Volume } from "../reader/volume";
import { type Bytes, compare, fromKey, toKey } from "../util/bytes";
import { ifUnreadable } from "../util/errors";
import { spell, spellPath } from "../util/names";
import { type Preview, previewOf } from "./preview";

const MOST_MATCHES = 2000;
const MOST_SYMLINKS = 40;

/** Some of a folder's names, or of a search's matches. */
export interface Rows {
    trails: Trail[];
    total: number;
    /** False if damage hides some. */
    complete: boolean;
    /** A search stopped because it had found so many. */
    cut?: boolean;
}

export interface Size {
    bytes: number;
    files: number;
    complete: boolean;
}

export interface Details {
    preview?: Preview;
    /** Of a symlink, and where that leads if it stays within the image. */
    target?: string;
    leadsTo?: Trail;
    /** Of a hard link: some of the file's paths. */
    paths: string[];
}

function last(trail: Trail): Entry {
    return trail[trail.length - 1];
}

function keyOf(trail: Trail): string {
    return trail.map(({ name }) => toKey(name)).join("/");
}

function folded(text: string): string {
    return text
        .normalize("NFKD")
        .replace(/[\u0300-\u036f]/g, "")
        .toLowerCase();
}

/** Folders first, and then as a person would sort the names. */
function sorted(entries: Entry[]): Entry[] {
    const order = new Intl.Collator(undefined, { numeric: true }).compare;
    return entries
        .map((entry) => ({
            entry,
            text: spell(entry.name),
            later: Number(entry.type !== "directory"),
        }))
        .sort(
            (a, b) =>
                a.later - b.later || order(a.text, b.text) || compare(a.entry.name, b.entry.name),
        )
        .map(({ entry }) => entry);
}

export class Browser {
    private listed?: { key: string; listing: Listing };
    private readonly sizes = new Map<string, Size>();
    /** Rises whenever the page shows something else, which ends the walks for what it showed. */
    private turn = 0;

    constructor(private readonly volume: Volume) {}

    async list(
        folder: Trail,
        first: number,
        count: number,
        progress: (names: number) => void,
    ): Promise<Rows> {
        this.turn++;
        const key = keyOf(folder);
        if (this.listed?.key !== key) {
            const { entries, complete } = await this.volume.list(last(folder), progress);
            this.listed = { key, listing: { entries: sorted(entries), complete } };
        }
        const { entries, complete } = this.listed.listing;
        const shown = entries
            .slice(first, first + count)
            .map((entry) => this.volume.resolve(entry));
        const trails = (await Promise.all(shown)).map((entry) => [...folder, entry]);
        return { trails, total: entries.length, complete };
    }

    /** All the names in the image that contain some text, whatever their case and accents. */
    async search(text: string, progress: (names: number) => void): Promise<Rows> {
        const [turn, wanted] = [++this.turn, folded(text)];
        const trails: Trail[] = [];
        let [names, complete] = [0, true];
        for await (const [folder, listing] of this.volume.descend([this.volume.top])) {
            if (turn !== this.turn || trails.length > MOST_MATCHES) break;
            const matches = listing.entries.filter(({ name }) =>
                folded(spell(name)).includes(wanted),
            );
            trails.push(
                ...sorted(matches)
                    .slice(0, MOST_MATCHES + 1)
                    .map((entry) => [...folder, entry]),
            );
            complete &&= listing.complete;
            names += listing.entries.length;
            progress(names);
        }
        const cut = trails.splice(MOST_MATCHES).length > 0;
        return { trails, total: trails.length, complete, cut };
    }

    /** The files in a folder, at any depth. Gives undefined if the page has moved on. */
    async measure(folder: Trail): Promise<Size | undefined> {
        const [turn, key] = [this.turn, keyOf(folder)];
        if (this.sizes.has(key)) return this.sizes.get(key);
        const size: Size = { bytes: 0, files: 0, complete: true };
        for await (const [, { entries, complete }] of this.volume.descend([last(folder)])) {
            if (turn !== this.turn) return undefined;
            size.complete &&= complete && entries.every(({ record }) => record);
            for (const { record } of entries.filter(({ type }) => type === "file")) {
                size.files++;
                size.bytes += Number(record?.body?.size ?? 0);
            }
        }
        this.sizes.set(key, size);
        return size;
    }

    async describe(trail: Trail): Promise<Details> {
        const entry = last(trail);
        const paths = (await this.volume.pathsOf(entry, 20)).map(spellPath).sort();
        const target = await this.targetOf(entry);
        if (target) return { paths, target: spell(target), leadsTo: await this.follow(trail) };
        if (entry.record && entry.type !== "file" && entry.type !== "symlink") return { paths };
        const body = entry.type === "file" ? entry.record?.body : undefined;
        const preview = body && (await previewOf(this.volume.store, body).catch(ifUnreadable));
        return { paths, preview: preview ?? { kind: "damaged" } };
    }

    private async targetOf({ type, record }: Entry): Promise<Bytes | undefined> {
        if (type !== "symlink" || !record?.body) return undefined;
        return readBody(this.volume.store, record.body).catch(ifUnreadable);
    }

    /** Resolves a symlink as a system would. An absolute target is outside the image. */
    private async follow(link: Trail): Promise<Trail | undefined> {
        const trail = link.slice(0, -1);
        const names = [toKey(last(link).name)];
        let followed = 0;
        for (let name = names.shift(); name !== undefined; name = names.shift()) {
            if (last(trail).type !== "directory" || (name === ".." && trail.length === 1))
                return undefined;
            if (name === "..") trail.pop();
            if (/^\.{0,2}$/.test(name)) continue;
            const entry = await this.volume.lookUp(last(trail), fromKey(name));
            if (!entry) return undefined;
            const target = await this.targetOf(entry);
            if (!target) trail.push(entry);
            else if (target[0] === 0x2f || ++followed > MOST_SYMLINKS) return undefined;
            else names.unshift(...toKey(target).split("/"));
        }
        return trail;
    }
}
