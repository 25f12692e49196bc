// format.md, "Header".

import { type Bytes, equal, isZero, utf8, view } from "../util/bytes";
import { Cursor } from "../util/cursor";
import { must } from "../util/errors";
import { type Keys, sha256 } from "./keys";
import { Layout, PAGE, ROWS } from "./layout";

const MAGIC = utf8("RBSTFS\r\n");
const ROSTER = 0x2;
const FINAL = 0x4;
const MARKER = 0x80000000;

export interface Header {
    /** The copy as it is stored. */
    page: Bytes;
    version: number;
    hasRoster: boolean;
    final: boolean;
    pages: number;
    journalPages: number;
    groupPages: number;
    chunk: number;
    slots: number;
    alpha: number;
    rho: number;
    inline: number;
    times: number;
    argon2: { memorySize: number; iterations: number; parallelism: number };
    parityRows: number;
    salt: Bytes;
}

/** What a page is, as far as can be told without a key. */
export type HeaderKind = "intact" | "damaged" | "newer" | "marker" | "other";

export async function classifyHeader(page: Bytes): Promise<HeaderKind> {
    if (!equal(page.subarray(0, MAGIC.length), MAGIC)) return "other";
    if (page.length < PAGE) return "damaged";
    if (!equal(await sha256(page.subarray(0, 176)), page.subarray(176, 208))) return "damaged";
    const [version, features] = [8, 12].map((at) => view(page).getUint32(at, true));
    if (features === MARKER) return "marker";
    const known = version === 1 ? ROSTER : ROSTER | FINAL;
    if (version > 2 || features & ~known || view(page).getUint32(52, true) > 2) return "newer";
    const rest = page.subarray(208);
    const whole =
        features & ROSTER ? equal(await sha256(rest), page.subarray(104, 136)) : isZero(rest);
    return whole ? "intact" : "damaged";
}

function within(value: number, least: number, most: number): boolean {
    return value >= least && value <= most;
}

function isPowerOfTwo(value: number): boolean {
    return (value & (value - 1)) === 0;
}

function validate(header: Header): void {
    const { memorySize, iterations, parallelism } = header.argon2;
    must(header.version >= 1 && header.pages <= 2 ** 36, "the version, or the number of pages");
    if (header.final) {
        must(header.pages % ROWS === 0 && header.pages >= 2 * ROWS, "the size of a final image");
        must(header.journalPages === 0 && header.parityRows <= 126, "its journal or parity");
    } else {
        must(within(header.journalPages, 16, 65536) && header.parityRows === 0, "the journal");
    }
    must(within(header.chunk, PAGE, 1 << 20) && isPowerOfTwo(header.chunk), "the size of a chunk");
    must(within(header.slots, 2, 146), "the slots in an index");
    must(within(header.alpha, 1, 256) && header.rho <= 64 * header.alpha, "the shape of a tree");
    must(header.inline <= 1024, "the longest inline body");
    must(within(parallelism, 1, 16) && within(iterations, 1, 64), "Argon2's lanes or passes");
    must(within(memorySize, 8 * parallelism, 1 << 22), "Argon2's memory");
    const { largestObject, groupPages, groups } = new Layout(header);
    must(within(groupPages, 2 * largestObject, 1024) && isPowerOfTwo(groupPages), "a group's size");
    must(groups >= 1, "there is no group");
}

/** Reads an intact copy. */
export function parseHeader(page: Bytes): Header {
    const fields = new Cursor(page.subarray(MAGIC.length));
    const [version, features] = [fields.u32(), fields.u32()];
    const header: Header = {
        page,
        version,
        hasRoster: (features & ROSTER) !== 0,
        final: (features & FINAL) !== 0,
        pages: Number(fields.u64()),
        journalPages: fields.u32(),
        groupPages: fields.u32(),
        chunk: fields.u32(),
        slots: fields.u32(),
        alpha: fields.u32(),
        rho: fields.u32(),
        inline: fields.u32(),
        times: fields.u32(),
        argon2: { memorySize: fields.u32(), iterations: fields.u32(), parallelism: fields.u32() },
        parityRows: fields.u32(),
        salt: page.subarray(72, 104),
    };
    must(!header.hasRoster || isZero(page.subarray(136, 144)), "the bytes after the roster's hash");
    validate(header);
    return header;
}

export async function isAuthentic({ page }: Header, keys: Keys): Promise<boolean> {
    return equal(await keys.headerMac(page.subarray(0, 144)), page.subarray(144, 176));
}
