// format.md, "Bodies".

import type { Bytes } from "../util/bytes";
import { Cursor } from "../util/cursor";
import { must } from "../util/errors";
import type { Header } from "./header";
import { type Layout, PAGE } from "./layout";
import { Kind, lengthOf, NULL_REF, REF, type Ref, takeRef, validRef } from "./ref";

export interface Slot {
    ref: Ref;
    load: bigint;
}

export interface Body {
    size: bigint;
    /** The bytes of an inline body. Any other has a slot, and a height. */
    inline?: Bytes;
    slot: Slot;
    height: number;
}

const LONGEST = 1n << 60n;
const HOLE: Slot = { ref: NULL_REF, load: 0n };

/** The bytes that a slot of some height covers. */
export function spanOf(height: number, { chunk, slots }: Header): bigint {
    return BigInt(chunk) * BigInt(slots) ** BigInt(height);
}

function kindAt(height: number): number {
    return height === 0 ? Kind.data : Kind.index;
}

export function takeBody(cursor: Cursor, header: Header, layout: Layout): Body {
    const size = cursor.bigVarint();
    must(size <= LONGEST, "a body is too long");
    // The copy keeps a whole block from travelling with each body that is sent to the page.
    if (size <= header.inline) {
        return { size, inline: cursor.take(Number(size)).slice(), slot: HOLE, height: 0 };
    }
    let height = 0;
    while (spanOf(height, header) < size) height++;
    const load = cursor.bigVarint();
    if (load === 0n) return { size, slot: HOLE, height };
    const ref = validRef(takeRef(cursor), layout.largestObject, kindAt(height));
    return { size, slot: { ref, load }, height };
}

/** The slots in an index of some height. */
export function parseIndex(
    plaintext: Bytes,
    height: number,
    header: Header,
    layout: Layout,
): Slot[] {
    const cursor = new Cursor(plaintext);
    must(cursor.left <= header.slots * (REF + 8), "an index has too many slots");
    const slots: Slot[] = [];
    while (cursor.left > 0) {
        const [ref, load] = [takeRef(cursor), cursor.u64()];
        must((ref === NULL_REF) === (load === 0n), "a slot is half a hole");
        if (load !== 0n) validRef(ref, layout.largestObject, kindAt(height - 1));
        const pages = Math.ceil(lengthOf(ref) / PAGE);
        must(
            height === 1 ? Number(load) === pages : load <= LONGEST / BigInt(PAGE),
            "a slot's load",
        );
        slots.push({ ref, load });
    }
    must(slots[slots.length - 1].load !== 0n, "an index ends with a hole");
    return slots;
}
