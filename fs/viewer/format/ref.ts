// format.md, "Objects".

import { type Bytes, fromKey, toHex, toKey } from "../util/bytes";
import type { Cursor } from "../util/cursor";
import { must } from "../util/errors";
import { type Keys, TAG } from "./keys";
import { PAGE } from "./layout";

export const Kind = { data: 1, index: 2, node: 3, linkNode: 4, root: 5 } as const;

/** The 20 bytes of a ref, as `toKey` gives them. Millions are compared, sorted and counted. */
export type Ref = string & { readonly brand: "ref" };

export const REF = 20;
export const NULL_REF = "\0".repeat(REF) as Ref;

/** The little-endian number in some bytes of a ref. */
export function refField(ref: Ref, at: number, bytes: number): number {
    let value = 0;
    for (let i = at + bytes - 1; i >= at; i--) value = value * 256 + ref.charCodeAt(i);
    return value;
}

export function lengthOf(ref: Ref): number {
    return refField(ref, TAG, 3);
}

export function kindOf(ref: Ref): number {
    return ref.charCodeAt(REF - 1);
}

export function digestOf(ref: Ref): string {
    return toHex(fromKey(ref.slice(0, TAG)));
}

export function takeRef(cursor: Cursor): Ref {
    return toKey(cursor.take(REF)) as Ref;
}

/** Throws Malformed unless an image whose largest object has so many pages could hold this one. */
export function validRef(ref: Ref, largestObject: number, kind = kindOf(ref)): Ref {
    must(kindOf(ref) === kind && kind >= Kind.data && kind <= Kind.root, "a ref of the wrong kind");
    must(lengthOf(ref) >= 1 && lengthOf(ref) <= largestObject * PAGE, "a ref of no valid length");
    return ref;
}

/** Gives the object's plaintext with its padding, if these pages are that object. */
export function openObject(keys: Keys, ref: Ref, pages: Bytes): Promise<Bytes | undefined> {
    const bytes = fromKey(ref);
    return keys.object.open(bytes.subarray(TAG), bytes.subarray(0, TAG), pages, lengthOf(ref));
}
