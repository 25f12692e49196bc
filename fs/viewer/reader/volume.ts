// Files and folders, as a person browses them. Damage costs only what it touches.

import type { Bounds, Pair, Tree } from "../format/block";
import { pagesFor } from "../format/layout";
import { ID, linkKey, parseLinkGroup, ROOT_ID } from "../format/links";
import {
    type FileRecord,
    type FileType,
    isValidName,
    parseValue,
    type Root,
} from "../format/record";
import { lengthOf } from "../format/ref";
import { ahead } from "../util/ahead";
import { type Bytes, compare, concat, equal } from "../util/bytes";
import { attempt, ifUnreadable, Refusal } from "../util/errors";
import { readRoot, scanTree } from "./contents";
import type { Image } from "./image";
import { recover } from "./recovery";
import type { Store } from "./store";

/** A name, with what it leads to. It is plain data, and passes between the page and its workers. */
export interface Entry {
    name: Bytes;
    type: FileType;
    /** Absent if it is damaged, and from a hard link until `Volume.resolve` has seen it. */
    record?: FileRecord;
    /** Of a directory with hard links in it or below it. */
    id?: Bytes;
    /** Of a hard link. */
    link?: { directoryId: Bytes; leader?: Bytes; names?: number };
}

/** The entries from the root down to one of them. */
export type Trail = Entry[];

export interface Listing {
    entries: Entry[];
    /** False if damage hides some names. */
    complete: boolean;
}

/** Bounds around one key, and around the keys that start with it. They may take in a few others. */
function around(key: Bytes): Bounds {
    const after = concat(key.subarray(0, -1), Uint8Array.of(key[key.length - 1] - 1, 0xff, 0xff));
    return {
        after: key[key.length - 1] === 0 ? key.subarray(0, -1) : after,
        before: concat(key, new Uint8Array(ID + 1).fill(0xff)),
    };
}

export class Volume {
    readonly top: Entry;

    private constructor(
        readonly store: Store,
        private readonly root: Root,
        /** It was not closed properly. */
        readonly crashed: boolean,
    ) {
        this.top = { name: new Uint8Array(0), type: "directory", record: root.record, id: ROOT_ID };
    }

    /** Gives undefined if the root cannot be read. */
    static async open(image: Image): Promise<Volume | undefined> {
        const { store, superblock } = await recover(image);
        const root = superblock && (await readRoot(store, superblock.root).catch(ifUnreadable));
        if (!root) return undefined;
        const { page, pages } = image.layout.journal;
        const inUse = pages > 0 && (await image.notFillerIn({ page, pages: 1 })).length > 0;
        return new Volume(store, root, inUse || superblock.loose);
    }

    /** A directory's names, in no order. `progress` hears how many have been read. */
    async list(folder: Entry, progress?: (names: number) => void): Promise<Listing> {
        const listing: Listing = { entries: [], complete: true };
        for await (const pairs of scanTree(this.store, folder.record?.directory ?? { weight: 0 })) {
            const entries = await Promise.all(pairs?.map((pair) => this.entry(folder, pair)) ?? []);
            listing.entries.push(...entries.filter((entry) => entry !== undefined));
            listing.complete &&= pairs !== undefined && !entries.includes(undefined);
            progress?.(listing.entries.length);
        }
        return listing;
    }

    async lookUp(folder: Entry, name: Bytes): Promise<Entry | undefined> {
        const value = await this.get(folder.record?.directory ?? { weight: 0 }, name);
        const entry = value && (await this.entry(folder, { key: name, value, separator: false }));
        return entry && this.resolve(entry);
    }

    /** Gives a hard link its record, if that can be read. */
    async resolve(entry: Entry): Promise<Entry> {
        if (!entry.link || entry.record) return entry;
        const { header, keys, layout } = this.store.image;
        const id = await keys.pathId(entry.link.directoryId, entry.name);
        const leader = await this.get(this.root.links, linkKey("N", id));
        const value = leader && (await this.get(this.root.links, linkKey("G", leader)));
        const group = value && attempt(() => parseLinkGroup(value, header, layout));
        if (group?.record.type !== entry.type) return entry;
        const link = { ...entry.link, leader: leader?.slice(), names: group.names };
        return { ...entry, record: group.record, link };
    }

    /** Up to `most` of the paths of a resolved hard link's file. */
    async pathsOf({ link }: Entry, most: number): Promise<Bytes[][]> {
        if (!link?.leader) return [];
        const prefix = linkKey("G", link.leader);
        const places = (await this.startingWith(this.root.links, prefix))
            .filter(({ key }) => key.length > prefix.length)
            .slice(0, most);
        const paths = await Promise.all(places.map(({ value }) => this.pathAt(value)));
        return paths.filter((path) => path !== undefined);
    }

    /** Yields each directory from `start` down, with its resolved entries in byte order. */
    async *descend(start: Trail): AsyncGenerator<[Trail, Listing]> {
        let budget = this.store.image.layout.capacity;
        const read = async (trail: Trail): Promise<[Trail, Listing]> => {
            const { entries, complete } = await this.list(trail[trail.length - 1]);
            entries.sort((a, b) => compare(a.name, b.name));
            for (const [i, entry] of entries.entries()) {
                if (entry.link) entries[i] = await this.resolve(entry);
            }
            return [trail, { entries, complete }];
        };
        for (let level = [start]; level.length > 0; ) {
            const below: Trail[] = [];
            for await (const [trail, listing] of ahead(level, 8, read)) {
                yield [trail, listing];
                for (const entry of listing.entries) {
                    if (entry.type !== "directory") continue;
                    const top = entry.record?.directory?.top;
                    budget -= top ? pagesFor(lengthOf(top)) : 0;
                    below.push([...trail, entry]);
                }
                if (budget < 0) throw overCapacity();
            }
            level = below;
        }
    }

    private async entry(folder: Entry, { key, value }: Pair): Promise<Entry | undefined> {
        const { header, keys, layout } = this.store.image;
        if (!isValidName(key)) return undefined;
        const parsed = attempt(() => parseValue(value, header, layout));
        const entry: Entry = { name: key.slice(), type: "file", ...parsed };
        if (folder.id && parsed && !parsed.record) entry.link = { directoryId: folder.id };
        if (folder.id && parsed?.record?.directory?.linked)
            entry.id = await keys.pathId(folder.id, key);
        return entry;
    }

    private async startingWith(tree: Tree, prefix: Bytes): Promise<Pair[]> {
        const found: Pair[] = [];
        for await (const pairs of scanTree(this.store, tree, around(prefix))) {
            found.push(...(pairs ?? []));
        }
        return found.filter(({ key }) => equal(key.subarray(0, prefix.length), prefix));
    }

    private async get(tree: Tree, key: Bytes): Promise<Bytes | undefined> {
        const bounds = { ...around(key), before: concat(key, Uint8Array.of(0)) };
        for await (const pairs of scanTree(this.store, tree, bounds)) {
            const found = pairs?.find((pair) => equal(pair.key, key));
            if (found) return found.value;
        }
        return undefined;
    }

    /** The path of a place, by way of the link tree's entries for directories. */
    private async pathAt(start: Bytes): Promise<Bytes[] | undefined> {
        const [names, met] = [[] as Bytes[], new Set<string>()];
        for (let place: Bytes | undefined = start; place && !met.has(`${place}`); ) {
            met.add(`${place}`);
            names.unshift(place.slice(ID));
            if (equal(place.subarray(0, ID), ROOT_ID)) return names;
            place = await this.get(this.root.links, linkKey("D", place.subarray(0, ID)));
        }
        return undefined;
    }
}

function overCapacity(): Refusal {
    return new Refusal(
        "This folder cannot be real",
        "It claims to hold more than the whole image has room for, so the image was forged.",
    );
}
