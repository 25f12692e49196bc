// format.md, "Directories" and "The root object": what is stored of each file.

import { type Bytes, compare } from "../util/bytes";
import { Cursor } from "../util/cursor";
import { must } from "../util/errors";
import { type Tree, takeTree } from "./block";
import { type Body, takeBody } from "./body";
import type { Header } from "./header";
import type { Layout } from "./layout";
import { Kind } from "./ref";

const TYPES = {
    1: "fifo",
    2: "character-device",
    4: "directory",
    6: "block-device",
    8: "file",
    10: "symlink",
    12: "socket",
} as const;

export type FileType = (typeof TYPES)[keyof typeof TYPES];

const STUB = 1;
const HAS_TIME = 2;
const HAS_ATTRIBUTES = 4;

export const LONGEST_TARGET = 4095;
export const LONGEST_ATTRIBUTES = 131072;

export interface Directory extends Tree {
    subdirectories: number;
    linked: number;
}

export interface FileRecord {
    type: FileType;
    permissions: number;
    uid: number;
    gid: number;
    /** In whole seconds since 1970. */
    time?: number;
    attributes?: Body;
    /** A file's data, or a symlink's target. */
    body?: Body;
    directory?: Directory;
}

/** What a name leads to. A stub has no record: that is in the link tree. */
export interface Value {
    type: FileType;
    record?: FileRecord;
}

export interface Root {
    record: FileRecord;
    names: number;
    links: Tree;
}

export function isValidName(name: Bytes): boolean {
    const dots = name.length <= 2 && name.every((byte) => byte === 0x2e);
    return !dots && name.length <= 255 && !name.includes(0x2f) && !name.includes(0);
}

function takeId(cursor: Cursor): number {
    const id = cursor.varint();
    must(id < 2 ** 32, "an owner or a device number is too large");
    return id;
}

function takeTime(cursor: Cursor): number {
    const folded = cursor.bigVarint();
    must(cursor.varint() < 1e9, "too many nanoseconds");
    return Number((folded >> 1n) ^ -(folded & 1n));
}

function takeDirectory(cursor: Cursor, layout: Layout): Directory {
    const tree = takeTree(cursor, layout, Kind.node);
    const [subdirectories, linked] = tree.top ? [cursor.varint(), cursor.varint()] : [0, 0];
    must(subdirectories <= tree.weight, "more subdirectories than entries");
    return { ...tree, subdirectories, linked };
}

function takeValue(cursor: Cursor, header: Header, layout: Layout): Value {
    const [mode, flags] = [cursor.varint(), cursor.u8()];
    const type: FileType | undefined = TYPES[Math.floor(mode / 0o10000) as keyof typeof TYPES];
    must(type, "an unknown type of file");
    const permissions = mode & 0o7777;
    if (flags === STUB) {
        must(permissions === 0 && type !== "directory", "an invalid stub");
        return { type };
    }
    must((flags & ~(HAS_ATTRIBUTES | (header.times ? HAS_TIME : 0))) === 0, "a record's flags");
    must(type !== "symlink" || permissions === 0o777, "a symlink's permissions");

    const record: FileRecord = { type, permissions, uid: takeId(cursor), gid: takeId(cursor) };
    if (flags & HAS_TIME) record.time = takeTime(cursor);
    if (flags & HAS_ATTRIBUTES) {
        record.attributes = takeBody(cursor, header, layout);
        const { size } = record.attributes;
        must(size >= 1 && size <= LONGEST_ATTRIBUTES, "the length of an attribute list");
    }
    if (type === "directory") {
        record.directory = takeDirectory(cursor, layout);
    } else if (type === "file" || type === "symlink") {
        record.body = takeBody(cursor, header, layout);
        const { size } = record.body;
        must(type === "file" || (size >= 1 && size <= LONGEST_TARGET), "the length of a target");
    } else if (type === "character-device" || type === "block-device") {
        takeId(cursor);
        takeId(cursor);
    }
    return { type, record };
}

/** The value of a name in a directory. */
export function parseValue(bytes: Bytes, header: Header, layout: Layout): Value {
    const cursor = new Cursor(bytes);
    const value = takeValue(cursor, header, layout);
    cursor.end();
    return value;
}

export function parseRoot(plaintext: Bytes, header: Header, layout: Layout): Root {
    const cursor = new Cursor(plaintext);
    const { record } = takeValue(cursor, header, layout);
    must(record?.directory, "the root is not a directory");
    const root = { record, names: cursor.varint(), links: takeTree(cursor, layout, Kind.linkNode) };
    cursor.end();
    return root;
}

/** The names in an attribute list. */
export function parseAttributes(list: Bytes): Bytes[] {
    const cursor = new Cursor(list);
    const names: Bytes[] = [];
    while (cursor.left > 0) {
        const name = cursor.string();
        must(name.length >= 1 && name.length <= 255 && !name.includes(0), "an attribute's name");
        must(names.length === 0 || compare(names[names.length - 1], name) < 0, "attributes' order");
        must(cursor.string().length <= 65536, "an attribute's value is too long");
        names.push(name);
    }
    return names;
}
