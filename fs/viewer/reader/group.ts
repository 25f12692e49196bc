// The pages of one group, held against its table.

import { pagesOf, pieceSizes, type Run } from "../format/layout";
import { seatOf } from "../format/placement";
import { lengthOf, openObject, type Ref } from "../format/ref";
import type { Table } from "../format/table";
import { type Bytes, concat, isZero } from "../util/bytes";
import type { Image } from "./image";

export interface Listed {
    ref: Ref;
    /** Within the group. */
    pieces: Run[];
    /** Its plaintext and padding, if it is where the table says. */
    padded?: Bytes;
}

export interface Audit {
    listed: Listed[];
    /** Pages of the image that the table leaves free, and that do not hold their filler. */
    stray: number[];
}

/** A group's bytes, with a 1 for each page that may hold an object that is not where it should be. */
export interface Unexplained {
    bytes: Bytes;
    suspect: Uint8Array;
}

function gather(bytes: Bytes, pieces: Run[]): Bytes {
    const parts = pieces.map(({ page, pages }) => pagesOf(bytes, page, pages));
    return parts.length === 1 ? parts[0] : concat(...parts);
}

function* freeRuns(pieces: Run[], groupPages: number): Generator<Run> {
    let from = 0;
    const inOrder = pieces.sort((a, b) => a.page - b.page);
    for (const { page, pages } of [...inOrder, { page: groupPages, pages: 0 }]) {
        if (page > from) yield { page: from, pages: page - from };
        from = page + pages;
    }
}

/** Accounts for every page of a group. With no table, all of them count as free. */
export async function auditGroup(
    image: Image,
    group: number,
    table: Table | undefined,
    bytes: Bytes,
): Promise<Audit> {
    const objects = [...(table?.objects ?? [])];
    const first = image.layout.groupPage(group);
    const taken = objects.flatMap(([, pieces]) => pieces);
    const listed = objects.map(async ([ref, pieces]): Promise<Listed> => {
        return { ref, pieces, padded: await openObject(image.keys, ref, gather(bytes, pieces)) };
    });
    const stray = [...freeRuns(taken, image.layout.groupPages)].map(({ page, pages }) =>
        image.notFiller(first + page, pagesOf(bytes, page, pages)),
    );
    return { listed: await Promise.all(listed), stray: (await Promise.all(stray)).flat() };
}

export async function findUnexplained(
    image: Image,
    group: number,
    table: Table | undefined,
): Promise<Unexplained> {
    const first = image.layout.groupPage(group);
    const bytes = await image.pages.read(first, image.layout.groupPages);
    const { listed, stray } = await auditGroup(image, group, table, bytes);
    const suspect = new Uint8Array(image.layout.groupPages);
    for (const page of stray) suspect[page - first] = 1;
    for (const { page, pages } of listed.flatMap(({ padded, pieces }) => (padded ? [] : pieces))) {
        suspect.fill(1, page, page + pages);
    }
    return { bytes, suspect: suspect.map((is, i) => Number(is && !isZero(pagesOf(bytes, i)))) };
}

/**
 * Looks for an object at the seats that it could have taken. It tries the likeliest: `effort` of
 * them for an object of one piece, and a few times as many pairs for one of two.
 */
export async function searchSeats(
    image: Image,
    ref: Ref,
    { bytes, suspect }: Unexplained,
    effort: number,
): Promise<Bytes | undefined> {
    const { groupPages } = image.layout;
    const [larger, smaller] = pieceSizes(lengthOf(ref)).map((pages) =>
        Array.from({ length: groupPages / pages }, (_, tried) => ({
            page: seatOf(ref, pages, tried, groupPages),
            pages,
        })).filter(({ page }) => !suspect.subarray(page, page + pages).includes(0)),
    );
    for (const [i, first] of larger.slice(0, effort).entries()) {
        const ways = smaller?.slice(0, effort / (i + 1)).map((second) => [first, second]) ?? [
            [first],
        ];
        for (const pieces of ways) {
            const padded = await openObject(image.keys, ref, gather(bytes, pieces));
            if (padded) return padded;
        }
    }
    return undefined;
}
