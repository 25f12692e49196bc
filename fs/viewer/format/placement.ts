// format.md, "Placement": which group an object goes to, and where in it.

import { must } from "../util/errors";
import { type Layout, pagesFor, pieceSizes, type Run } from "./layout";
import { lengthOf, type Ref, refField } from "./ref";

export function placementOrder(a: Ref, b: Ref): number {
    return pagesFor(lengthOf(b)) - pagesFor(lengthOf(a)) || (a < b ? -1 : Number(a > b));
}

export function homeOf(ref: Ref, groups: number): number {
    let home = 0;
    for (let i = 15; i >= 8; i--) home = (home * 256 + ref.charCodeAt(i)) % groups;
    return home;
}

export interface Group {
    /** In placement order. */
    refs: Ref[];
    passed: number;
}

/** Gives every group its objects, which must be within the layout's capacity. */
export function placeInGroups(refs: Iterable<Ref>, layout: Layout): Group[] {
    const groups = Array.from({ length: layout.groups }, (): Group => ({ refs: [], passed: 0 }));
    const free = new Int32Array(layout.groups).fill(layout.groupPages);
    for (const ref of [...refs].sort(placementOrder)) {
        const pages = pagesFor(lengthOf(ref));
        let group = homeOf(ref, layout.groups);
        for (; free[group] < pages; group = (group + 1) % layout.groups) groups[group].passed++;
        free[group] -= pages;
        groups[group].refs.push(ref);
    }
    return groups;
}

/** The seat that a piece of so many pages tries after `tried` others. */
export function seatOf(ref: Ref, pages: number, tried: number, groupPages: number): number {
    const [start, step] = [refField(ref, 4, 2), refField(ref, 6, 2) | 1];
    return pages * ((start + tried * step) % (groupPages / pages));
}

/** The pieces of each object of a group, as runs within it. `refs` are in placement order. */
export function placeInSeats(refs: Ref[], groupPages: number): Run[][] {
    const objects = refs.map((ref) =>
        pieceSizes(lengthOf(ref)).map((pages) => ({ ref, page: 0, pages })),
    );
    const taken = new Uint8Array(groupPages);
    for (const piece of objects.flat().sort((a, b) => b.pages - a.pages)) {
        // Earlier pieces are aligned and no smaller, so a seat is free if its first page is.
        let tried = 0;
        do {
            must(tried * piece.pages < groupPages, "a group is overfull");
            piece.page = seatOf(piece.ref, piece.pages, tried++, groupPages);
        } while (taken[piece.page]);
        taken.fill(1, piece.page, piece.page + piece.pages);
    }
    return objects;
}
