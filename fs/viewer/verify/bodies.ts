// Holds bodies to format.md's definition, and counts their objects.

import { type Body, type Slot, spanOf } from "../format/body";
import { PAGE } from "../format/layout";
import { lengthOf, type Ref } from "../format/ref";
import { readIndex } from "../reader/contents";
import type { Store } from "../reader/store";
import { ifUnreadable } from "../util/errors";
import type { Refcounts } from "./refcounts";
import type { Chunks } from "./sweep";

/** What is wrong with a body, as bits. */
export const Flaw = { form: 1, unreadable: 2 } as const;

/**
 * Indexes can be shared, so a few may describe more chunks than could be visited. Each is
 * therefore judged once, and counts are passed down a whole height at a time.
 */
export class Bodies {
    private readonly judged = new Map<string, number>();
    /** For each height, how often the walk has met each object of that height. */
    private readonly met: Map<Ref, bigint>[] = [];

    constructor(
        private readonly store: Store,
        private readonly chunks: Chunks,
        private readonly refcounts: Refcounts,
    ) {}

    /** Gives the body's flaws. */
    async check({ slot, height, size }: Body): Promise<number> {
        if (slot.load === 0n) return 0;
        this.meet(slot.ref, height, 1n);
        return this.checkSlot(slot, height, size);
    }

    /** Adds what lies below the indexes to the refcounts, once every body has been checked. */
    async finish(): Promise<void> {
        for (let height = this.met.length - 1; height > 0; height--) {
            for (const [index, times] of this.met[height] ?? []) {
                const slots = await readIndex(this.store, index, height).catch(ifUnreadable);
                for (const { ref, load } of slots ?? []) {
                    if (load !== 0n) this.meet(ref, height - 1, times);
                }
            }
        }
    }

    private meet(ref: Ref, height: number, times: bigint): void {
        this.refcounts.add(ref, times);
        if (height === 0) return;
        this.met[height] ??= new Map();
        this.met[height].set(ref, (this.met[height].get(ref) ?? 0n) + times);
    }

    /** `size` is how many of the slot's bytes are within the body. */
    private async checkSlot(slot: Slot, height: number, size: bigint): Promise<number> {
        if (slot.load === 0n) return 0;
        if (height === 0) return this.checkChunk(slot, size);
        const key = `${slot.ref} ${slot.load} ${height} ${size}`;
        const flaws = this.judged.get(key) ?? (await this.checkIndex(slot, height, size));
        this.judged.set(key, flaws);
        return flaws;
    }

    private async checkChunk({ ref, load }: Slot, size: bigint): Promise<number> {
        const length = lengthOf(ref);
        let endsWithZero = this.chunks.get(ref);
        if (endsWithZero === undefined) {
            const data = await this.store.read(ref).catch(ifUnreadable);
            if (!data) return Flaw.unreadable;
            endsWithZero = data[length - 1] === 0;
        }
        return endsWithZero || length > size || Number(load) !== Math.ceil(length / PAGE)
            ? Flaw.form
            : 0;
    }

    private async checkIndex({ ref, load }: Slot, height: number, size: bigint): Promise<number> {
        const slots = await readIndex(this.store, ref, height).catch(ifUnreadable);
        if (!slots) {
            this.refcounts.complete = false;
            return Flaw.unreadable;
        }
        const span = spanOf(height - 1, this.store.image.header);
        let flaws: number =
            slots.reduce((sum, slot) => sum + slot.load, 0n) === load ? 0 : Flaw.form;
        for (const [i, slot] of slots.entries()) {
            const left = size - BigInt(i) * span;
            flaws |= await this.checkSlot(
                slot,
                height - 1,
                left > span ? span : left > 0n ? left : 0n,
            );
        }
        return flaws;
    }
}
