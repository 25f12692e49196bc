// format.md, "Hard links": the keys and values of the link tree.

import { type Bytes, concat, utf8 } from "../util/bytes";
import { Cursor } from "../util/cursor";
import { must } from "../util/errors";
import type { Header } from "./header";
import type { Layout } from "./layout";
import { type FileRecord, parseValue } from "./record";

export const ID = 16;
export const ROOT_ID: Bytes = new Uint8Array(ID);

/** A file with several names. */
export interface LinkGroup {
    names: number;
    record: FileRecord;
}

export function linkKey(letter: "D" | "G" | "N", ...ids: Bytes[]): Bytes {
    return concat(utf8(letter), ...ids);
}

export function isGroupKey(key: Bytes): boolean {
    return key.length === 1 + ID && String.fromCharCode(key[0]) === "G";
}

export function parseLinkGroup(value: Bytes, header: Header, layout: Layout): LinkGroup {
    const cursor = new Cursor(value);
    const names = cursor.varint();
    const { record } = parseValue(cursor.take(cursor.left), header, layout);
    must(names >= 2 && record && !record.directory, "an invalid file with several names");
    return { names, record };
}
