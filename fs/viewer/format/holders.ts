// format.md, "Keyholders".

import { type Bytes, compare, concat, equal, toKey } from "../util/bytes";
import { must } from "../util/errors";
import type { Header } from "./header";
import type { Keys } from "./keys";

const ENTRIES = 32;
const WRAPPED = 40;
const ROW = 81;
const KEY_LIST = 208;
const ROSTER = KEY_LIST + ENTRIES * WRAPPED;

export interface Holder {
    wrapped: Bytes;
    label: Bytes;
}

function split(bytes: Bytes, size: number): Bytes[] {
    return Array.from({ length: ENTRIES }, (_, i) => bytes.subarray(i * size, (i + 1) * size));
}

/** Everything in the header that may be a wrapped master key. */
export function keyList({ page, hasRoster }: Header): Bytes[] {
    return hasRoster ? split(page.subarray(KEY_LIST), WRAPPED) : [page.subarray(104, 144)];
}

/** The key list and the roster's plaintext that a set of holders gives. */
async function encode(holders: Holder[], keys: Keys): Promise<Bytes> {
    const blanks = split(await keys.xorFiller(0, 0, new Uint8Array(ENTRIES * WRAPPED)), WRAPPED);
    const entries = [
        ...holders.map(({ wrapped, label }) => ({ wrapped, row: [1, ...label] })),
        ...blanks.slice(0, ENTRIES - holders.length).map((wrapped) => ({ wrapped, row: [] })),
    ].sort((a, b) => compare(a.wrapped, b.wrapped));
    const roster = new Uint8Array(ENTRIES * ROW);
    for (const [i, { row }] of entries.entries()) roster.set(row, i * ROW);
    return concat(...entries.map(({ wrapped }) => wrapped), roster);
}

/** Throws Malformed unless the header is the one that its holders give. */
export async function readHolders(header: Header, keys: Keys): Promise<Holder[]> {
    const entries = keyList(header);
    if (!header.hasRoster) return [{ wrapped: entries[0], label: new Uint8Array(0) }];

    const list = header.page.subarray(KEY_LIST, ROSTER);
    const roster = await keys.roster.unseal(list, header.page.subarray(ROSTER), ENTRIES * ROW);
    must(roster, "the roster is not authentic");
    const holders = split(roster, ROW).flatMap((row, i): Holder[] => {
        const end = row.indexOf(0);
        return row[0] ? [{ wrapped: entries[i], label: row.subarray(1, end < 0 ? ROW : end) }] : [];
    });
    for (const part of ["wrapped", "label"] as const) {
        const distinct = new Set(holders.map((holder) => toKey(holder[part])));
        must(distinct.size === holders.length, "two holders are alike");
    }
    must(holders.length !== 1 || holders[0].label.length > 0, "the roster is needless");
    must(equal(await encode(holders, keys), concat(list, roster)), "the roster was altered");
    return holders;
}
