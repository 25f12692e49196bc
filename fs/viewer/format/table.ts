// format.md, "Tables" and "The table tree".

import { type Bytes, fromKey, u64, view } from "../util/bytes";
import { Cursor } from "../util/cursor";
import { attempt, must } from "../util/errors";
import { type Keys, TAG } from "./keys";
import { type Layout, PAGE, type Run, TAGS_IN_PAGE } from "./layout";
import { type Group, placeInSeats } from "./placement";
import { REF, type Ref, takeRef, validRef } from "./ref";

const HEAD = 8;
const ROW = REF + 8;

/** What a reader needs of a table. */
export interface Table {
    passed: number;
    /** The pieces of each object, as runs within the group. */
    objects: Map<Ref, Run[]>;
}

/** The pages that a table of so many objects fills. */
function tablePages(objects: number): number {
    return Math.ceil((TAG + HEAD + objects * ROW) / PAGE);
}

export function takeTable(cursor: Cursor, layout: Layout): Table {
    const [count, passed] = [cursor.u32(), cursor.u32()];
    must(count <= layout.groupPages, "a table lists too many objects");
    const refs = Array.from({ length: count }, () => {
        const ref = validRef(takeRef(cursor), layout.largestObject);
        cursor.take(ROW - REF);
        return ref;
    });
    const seats = placeInSeats(refs, layout.groupPages);
    return { passed, objects: new Map(refs.map((ref, i) => [ref, seats[i]])) };
}

/** A group's table, if it is authentic and well formed. `read` gives its first so many pages. */
export async function openTable(
    keys: Keys,
    layout: Layout,
    group: number,
    read: (pages: number) => Promise<Bytes>,
): Promise<Table | undefined> {
    const first = await read(1);
    const count = view(await keys.table.peek(first, 4)).getUint32(0, true);
    if (count > layout.groupPages) return undefined;
    const sealed = tablePages(count) === 1 ? first : await read(tablePages(count));
    const plaintext = await keys.table.unseal(u64(group), sealed, HEAD + count * ROW);
    return plaintext && attempt(() => takeTable(new Cursor(plaintext), layout));
}

/** The pages that a group's table fills. */
export function sealTable(
    keys: Keys,
    group: number,
    { refs, passed }: Group,
    countOf: (ref: Ref) => bigint,
): Promise<Bytes> {
    const plaintext = new Uint8Array(HEAD + refs.length * ROW);
    const fields = view(plaintext);
    fields.setUint32(0, refs.length, true);
    fields.setUint32(4, passed, true);
    for (const [i, ref] of refs.entries()) {
        plaintext.set(fromKey(ref), HEAD + i * ROW);
        fields.setBigUint64(HEAD + i * ROW + REF, countOf(ref), true);
    }
    return keys.table.seal(u64(group), plaintext, tablePages(refs.length) * PAGE);
}

/** The pages of the table tree, in order, given the tables' tags. The last starts with the top. */
export async function sealTableTree(keys: Keys, tableTags: Bytes): Promise<Bytes[]> {
    const groups = tableTags.length / TAG;
    const tree: Bytes[] = [];
    let tags = tableTags;
    do {
        const above = new Uint8Array(Math.ceil(tags.length / TAG / TAGS_IN_PAGE) * TAG);
        for (let at = 0; at < above.length; at += TAG) {
            const run = tags.subarray(at * TAGS_IN_PAGE, (at + TAG) * TAGS_IN_PAGE);
            const page = await keys.table.seal(u64(groups + tree.length), run, PAGE);
            above.set(page.subarray(0, TAG), at);
            tree.push(page);
        }
        tags = above;
    } while (tags.length > TAG);
    return tree;
}
