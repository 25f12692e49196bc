// format.md, "Superblock".

import { type Bytes, concat, fromKey, u32, u64 } from "../util/bytes";
import { Cursor } from "../util/cursor";
import { type Keys, TAG } from "./keys";
import { PAGE } from "./layout";
import { type Ref, takeRef } from "./ref";

export function superblockBytes(version: number): number {
    return version === 1 ? 48 : 48 + TAG;
}

export interface Superblock {
    plaintext: Bytes;
    root: Ref;
    loose: boolean;
}

export interface Totals {
    objects: number;
    pages: number;
    /** The pages, with each node and link node taken as often as it is met. */
    walkedPages: number;
}

export function parseSuperblock(plaintext: Bytes): Superblock {
    const fields = new Cursor(plaintext);
    return { plaintext, root: takeRef(fields), loose: (fields.u32() & 1) !== 0 };
}

export async function openSuperblock(
    keys: Keys,
    version: number,
    copy: number,
    page: Bytes,
): Promise<Superblock | undefined> {
    const plaintext = await keys.superblock.unseal(u64(copy), page, superblockBytes(version));
    return plaintext && parseSuperblock(plaintext);
}

/** The page of one copy, at rest. In format 1, `top` is empty. */
export function sealSuperblock(
    keys: Keys,
    copy: number,
    root: Ref,
    totals: Totals,
    top: Bytes,
): Promise<Bytes> {
    const sums = [totals.objects, totals.pages, totals.walkedPages].map(u64);
    return keys.superblock.seal(u64(copy), concat(fromKey(root), u32(0), ...sums, top), PAGE);
}
