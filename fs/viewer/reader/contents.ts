// The structures that objects make up: the root, trees and bodies.

import {
    type Block,
    type Bounds,
    type Pair,
    parseBlock,
    sectionBounds,
    type Tree,
} from "../format/block";
import { type Body, parseIndex, type Slot, spanOf } from "../format/body";
import { parseRoot, type Root } from "../format/record";
import { Kind, kindOf, type Ref, validRef } from "../format/ref";
import { ahead } from "../util/ahead";
import { type Bytes, compare } from "../util/bytes";
import { ifUnreadable, must } from "../util/errors";
import type { Store } from "./store";

const BYTES_AHEAD = 16 << 20;

export async function readRoot(store: Store, ref: Ref): Promise<Root> {
    const { header, layout } = store.image;
    return parseRoot(
        await store.read(validRef(ref, layout.largestObject, Kind.root)),
        header,
        layout,
    );
}

export async function readBlock(store: Store, ref: Ref): Promise<Block> {
    return parseBlock(await store.read(ref), store.image.header, store.image.layout, kindOf(ref));
}

export async function readIndex(store: Store, ref: Ref, height: number): Promise<Slot[]> {
    return parseIndex(await store.read(ref), height, store.image.header, store.image.layout);
}

function precedes(a: Bytes | undefined, b: Bytes | undefined): boolean {
    return !a || !b || compare(a, b) < 0;
}

export function isWithin(key: Bytes, { after, before }: Bounds): boolean {
    return precedes(after, key) && precedes(key, before);
}

/**
 * Yields the pairs of a tree that are within `wanted`, a block's at a time and in no order. For a
 * block that cannot be read it yields undefined.
 */
export async function* scanTree(
    store: Store,
    tree: Tree,
    wanted: Bounds = {},
): AsyncGenerator<Pair[] | undefined> {
    const met = new Set<Ref>();
    const read = async ([ref, bounds]: [Ref, Bounds]): Promise<[Block | undefined, Bounds]> => {
        // No honest tree has a block twice, and a forged one could go on almost for ever.
        if (met.has(ref)) return [undefined, bounds];
        met.add(ref);
        return [await readBlock(store, ref).catch(ifUnreadable), bounds];
    };
    let level: [Ref, Bounds][] = tree.top ? [[tree.top, {}]] : [];
    while (level.length > 0) {
        const below: typeof level = [];
        for await (const [block, outer] of ahead(level, 128, read)) {
            yield block?.pairs.filter(({ key }) => isWithin(key, wanted));
            if (!block) continue;
            for (const [i, bounds] of sectionBounds(block, outer).entries()) {
                const { top } = block.sections[i];
                const meets =
                    precedes(bounds.after, wanted.before) && precedes(wanted.after, bounds.before);
                if (top && meets) below.push([top, bounds]);
            }
        }
        level = below;
    }
}

/** Yields the slot of each chunk below a slot, up to `size` bytes, and how many bytes it covers. */
async function* chunks(
    store: Store,
    slot: Slot | undefined,
    height: number,
    size: number,
): AsyncGenerator<[Slot | undefined, number]> {
    const { header } = store.image;
    if (height === 0) return yield [slot, size];
    const slots = slot?.load ? await readIndex(store, slot.ref, height) : [];
    const span = Number(spanOf(height - 1, header));
    for (let i = 0; i * span < size; i++) {
        yield* chunks(store, slots[i], height - 1, Math.min(span, size - i * span));
    }
}

/** Yields a body's bytes, up to `limit`. Each part is authentic, or this throws. */
export async function* streamBody(
    store: Store,
    body: Body,
    limit = Infinity,
): AsyncGenerator<Bytes> {
    if (body.inline) return yield body.inline;
    const { chunk } = store.image.header;
    const slots = chunks(store, body.slot, body.height, Math.min(Number(body.size), limit));
    yield* ahead(slots, Math.min(256, BYTES_AHEAD / chunk), async ([slot, size]) => {
        const data = slot?.load ? await store.read(slot.ref) : new Uint8Array(0);
        must(data.length <= chunk, "a chunk is too long");
        if (data.length >= size) return data.subarray(0, size);
        const withZeros = new Uint8Array(size);
        withZeros.set(data);
        return withZeros;
    });
}

export async function readBody(store: Store, body: Body, limit = Infinity): Promise<Bytes> {
    const whole = new Uint8Array(Math.min(Number(body.size), limit));
    let at = 0;
    for await (const part of streamBody(store, body, limit)) {
        whole.set(part.subarray(0, whole.length - at), at);
        at += part.length;
    }
    return whole;
}
