// A folder as a zip archive. What the archive cannot hold as it is, a note in it says.

import { configure, ZipWriter } from "@zip.js/zip.js/lib/zip-core-custom.js";
import type { Body } from "../format/body";
import { readBody } from "../reader/contents";
import type { Store } from "../reader/store";
import type { Entry, Trail, Volume } from "../reader/volume";
import { ahead } from "../util/ahead";
import { type Bytes, equal, utf8 } from "../util/bytes";
import { ifUnreadable } from "../util/errors";
import { spell, spellPath } from "../util/names";
import { bodyToBlob, collect, LARGEST_SAVE, noRoom, slicesOf, streamOf } from "./file";
import { FolderNames, safeName } from "./names";

const NOTES = "rbstfs notes.txt";
/** Files up to this size are held in memory on their way into the archive. */
const SMALL = 1 << 20;
/** A member takes about as long as so many bytes do, for showing progress. */
const WEIGHT = 1 << 15;

export interface Zipped {
    blob: Blob;
    /** Paths that are missing from it, wholly or in part, because of damage or their size. */
    lost: string[];
    /** The name of the note in it, if it has one. */
    notes?: string;
}

interface Member {
    entry: Entry;
    /** In the image, and in the archive. */
    path: string;
    saveAs: string;
}

class Plan {
    readonly members: Member[] = [];
    readonly lost: string[] = [];
    readonly notes: string[] = [];
    readonly topNames = new FolderNames();
    bytes = 0;

    lose(path: string, why: string): void {
        this.lost.push(path);
        this.notes.push(`${path}: ${why}`);
    }

    /** Gives each name of a folder a safe one. Those that are safe already have the first choice. */
    addFolder(trail: Trail, prefix: string, entries: Entry[]): Member[] {
        const names = prefix ? new FolderNames() : this.topNames;
        const above = trail.slice(1).map(({ name }) => name);
        const wishes = entries.map((entry) => {
            const wanted = safeName(entry.name);
            return { entry, wanted, changed: !equal(utf8(wanted), entry.name) };
        });
        wishes.sort((a, b) => Number(a.changed) - Number(b.changed));
        return wishes.map(({ entry, wanted, changed }) => {
            const name = names.claim(wanted);
            const member = {
                entry,
                path: spellPath([...above, entry.name]),
                saveAs: prefix + name,
            };
            const stored = entry.type === "file" || entry.type === "directory";
            if (stored && (changed || name !== wanted))
                this.notes.push(`${member.path}: saved as ${member.saveAs}`);
            return member;
        });
    }
}

async function makePlan(volume: Volume, start: Trail): Promise<Plan> {
    const plan = new Plan();
    const prefixes = new Map<Entry, string>();
    for await (const [trail, { entries, complete }] of volume.descend(start)) {
        if (!complete)
            plan.lose(
                spellPath(trail.slice(1).map(({ name }) => name)),
                "DAMAGED, some names are lost",
            );
        const prefix = prefixes.get(trail[trail.length - 1]) ?? "";
        for (const member of plan.addFolder(trail, prefix, entries)) {
            const { entry, path, saveAs } = member;
            const size = entry.type === "file" ? Number(entry.record?.body?.size ?? 0) : 0;
            if (entry.type === "directory") prefixes.set(entry, `${saveAs}/`);
            if (size > LARGEST_SAVE) plan.lose(path, "too large, left out");
            else if (utf8(saveAs).length > 0xfff0) plan.lose(path, "too deep, left out");
            else {
                plan.members.push(member);
                plan.bytes += size;
            }
        }
    }
    return plan;
}

/** A member, with its data or target if that is small and could be read. */
async function readIfSmall(store: Store, member: Member): Promise<[Member, Bytes | undefined]> {
    const body = member.entry.record?.body;
    if (!body || body.size > SMALL) return [member, undefined];
    return [member, await readBody(store, body).catch(ifUnreadable)];
}

/** An archive cannot take back a file that turns out to be damaged, so each is read whole first. */
async function readWhole(
    store: Store,
    body: Body,
    small: Bytes | undefined,
    advance: (bytes: number) => void,
): Promise<ReadableStream<Bytes> | undefined> {
    if (body.size <= SMALL) {
        advance(Number(body.size));
        return small && streamOf([small].values());
    }
    const blob = await bodyToBlob(store, body, advance).catch(ifUnreadable);
    return blob && streamOf(slicesOf(blob));
}

async function write(
    { store }: Volume,
    plan: Plan,
    zip: ZipWriter<unknown>,
    advance: (bytes: number) => void,
): Promise<void> {
    const members = ahead(plan.members, 16, (member) => readIfSmall(store, member));
    for await (const [{ entry, path, saveAs }, small] of members) {
        const { record, type } = entry;
        const options = { lastModDate: dateOf(record?.time) };
        advance(WEIGHT);
        if (type === "directory") {
            await zip.add(saveAs, undefined, { ...options, directory: true });
        } else if (type === "symlink" && small) {
            plan.notes.push(`${path}: a symbolic link to ${spell(small)}, left out`);
        } else if (type !== "file" && type !== "symlink") {
            plan.notes.push(`${path}: a ${type}, which holds no data, left out`);
        } else {
            const readable = record?.body && (await readWhole(store, record.body, small, advance));
            const size = Number(record?.body?.size);
            if (readable) await zip.add(saveAs, { readable, size }, options);
            else plan.lose(path, "DAMAGED, left out");
        }
    }
}

/** A zip's dates run from 1980 to 2107. A file with none, or with another, gets today's. */
function dateOf(time: number | undefined): Date {
    const date = new Date((time ?? Number.NaN) * 1000);
    return date.getFullYear() >= 1980 && date.getFullYear() <= 2107 ? date : new Date();
}

export async function folderToZip(
    volume: Volume,
    start: Trail,
    progress: (fraction: number) => void,
): Promise<Zipped> {
    const plan = await makePlan(volume, start);
    if (plan.bytes > LARGEST_SAVE) throw noRoom();
    configure({ useWebWorkers: false });
    const { readable, writable } = new TransformStream<Bytes, Bytes>();
    const zip = new ZipWriter(writable, { level: 0 });
    let [done, notes] = [0, undefined as string | undefined];
    const fill = async (): Promise<void> => {
        await write(volume, plan, zip, (bytes) => {
            done += bytes;
            progress(done / (plan.bytes + WEIGHT * plan.members.length));
        });
        if (plan.notes.length > 0) {
            notes = plan.topNames.claim(NOTES);
            const lines = [
                "The rbstfs viewer added this note. It is not part of the image.",
                "",
                ...plan.notes,
                "",
            ];
            await zip.add(notes, streamOf([utf8(lines.join("\r\n"))].values()));
        }
        await zip.close();
    };
    const [blob] = await Promise.all([
        collect(readable).catch(() => Promise.reject(noRoom())),
        fill(),
    ]);
    return { blob, lost: plan.lost, notes };
}
