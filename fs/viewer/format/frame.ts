// journal.md, "Frames": one entry of a crashed image's journal.

import type { Bytes } from "../util/bytes";
import { Cursor } from "../util/cursor";
import { must } from "../util/errors";
import { TAG } from "./keys";
import { type Layout, PAGE, type Run } from "./layout";
import { parseSuperblock, type Superblock, superblockBytes } from "./superblock";
import { type Table, takeTable } from "./table";

export const Fate = { erased: 0, journaled: 1, direct: 2 } as const;

export interface Piece extends Run {
    fate: number;
    /** Of a journaled piece. */
    contents?: Bytes;
}

export interface Frame {
    base: Superblock;
    after: Superblock;
    tables: Map<number, Table>;
    pieces: Piece[];
}

export function parseFrame(plaintext: Bytes, version: number, layout: Layout): Frame {
    const cursor = new Cursor(plaintext);
    cursor.take(4 + 16); // Its pages, and the epoch.
    const base = parseSuperblock(cursor.take(superblockBytes(version)));
    const after = parseSuperblock(cursor.take(superblockBytes(version)));

    const tables = new Map<number, Table>();
    for (let left = cursor.u32(); left > 0; left--) {
        tables.set(Number(cursor.u64()), takeTable(cursor, layout));
    }
    const pieces: Piece[] = [];
    for (let left = cursor.u32(); left > 0; left--) {
        const piece = { page: Number(cursor.u64()), pages: cursor.u16(), fate: cursor.u8() };
        must(piece.fate <= Fate.direct && piece.pages <= layout.largestObject, "an invalid piece");
        const end = layout.groupPage(layout.groups);
        must(piece.page >= 16 && piece.page + piece.pages <= end, "a piece outside the groups");
        pieces.push(piece);
    }
    cursor.take(-(TAG + plaintext.length - cursor.left) & (PAGE - 1));
    for (const piece of pieces) {
        if (piece.fate === Fate.journaled) piece.contents = cursor.take(piece.pages * PAGE);
    }
    return { base, after, tables, pieces };
}
