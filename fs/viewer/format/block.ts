// format.md, "Trees": one block of a directory or of the link tree.

import { type Bytes, compare } from "../util/bytes";
import { Cursor } from "../util/cursor";
import { must } from "../util/errors";
import type { Header } from "./header";
import type { Layout } from "./layout";
import { type Ref, takeRef, validRef } from "./ref";

export interface Pair {
    key: Bytes;
    value: Bytes;
    separator: boolean;
}

/** A tree, or a section of one: its number of keys, and its top block if it has any. */
export interface Tree {
    weight: number;
    top?: Ref;
}

export interface Block {
    pairs: Pair[];
    sections: Tree[];
}

/** The keys between two separators, both left out. No bound is no limit. */
export interface Bounds {
    after?: Bytes;
    before?: Bytes;
}

export function takeTree(cursor: Cursor, layout: Layout, kind: number): Tree {
    const weight = cursor.varint();
    return weight
        ? { weight, top: validRef(takeRef(cursor), layout.largestObject, kind) }
        : { weight };
}

export function parseBlock(plaintext: Bytes, header: Header, layout: Layout, kind: number): Block {
    const cursor = new Cursor(plaintext);
    const [count, fanOut] = [cursor.varint(), cursor.varint()];
    must(count >= 1 && count <= header.alpha, "a block's number of keys");
    const pairs = Array.from({ length: count }, (): Pair => {
        const head = cursor.varint();
        const key = cursor.take(Math.floor(head / 2));
        return { key, value: cursor.string(), separator: head % 2 === 1 };
    });
    const ascending = pairs.every(({ key }, i) => i === 0 || compare(pairs[i - 1].key, key) < 0);
    must(ascending, "a block's keys are out of order");
    must(pairs.filter((pair) => pair.separator).length === fanOut - 1, "a block's separators");
    const sections = Array.from({ length: fanOut }, () => takeTree(cursor, layout, kind));
    cursor.end();
    return { pairs, sections };
}

/** The bounds of each section of a block that is itself within `outer`. */
export function sectionBounds({ pairs, sections }: Block, outer: Bounds): Bounds[] {
    const keys = pairs.filter((pair) => pair.separator).map((pair) => pair.key);
    const cuts = [outer.after, ...keys, outer.before];
    return sections.map((_, i) => ({ after: cuts[i], before: cuts[i + 1] }));
}

/** δ, for the top block of a tree of so many keys. */
export function fanOutFor(weight: number, { alpha, rho }: Header): number {
    if (weight <= alpha) return 1;
    return rho === 0 ? alpha + 1 : Math.min(alpha + 1, Math.ceil((weight - alpha) / rho));
}
