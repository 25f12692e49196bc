// format.md, "Objects": how often a walk from the root meets each object.

import { type Layout, pagesFor } from "../format/layout";
import { Kind, kindOf, lengthOf, type Ref } from "../format/ref";
import type { Totals } from "../format/superblock";

/** The contents claim more than the image can hold, so a walk of them might never end. */
export class OverCapacity extends Error {}

export class Refcounts {
    readonly counts = new Map<Ref, bigint>();
    readonly totals: Totals = { objects: 0, pages: 0, walkedPages: 0 };
    /** False once the walk has met something whose refs it cannot follow. */
    complete = true;

    constructor(private readonly layout: Layout) {}

    /** A node or a link node must be added once each time that it is met. */
    add(ref: Ref, times = 1n): void {
        const before = this.counts.get(ref);
        const count = before ? before + times : times;
        const pages = pagesFor(lengthOf(ref));
        this.counts.set(ref, count);
        if (!before) {
            this.totals.objects++;
            this.totals.pages += pages;
        }
        if (!before || kindOf(ref) === Kind.node || kindOf(ref) === Kind.linkNode) {
            this.totals.walkedPages += pages;
        }
        if (this.totals.walkedPages > this.layout.capacity || count >> 64n)
            throw new OverCapacity();
    }
}
