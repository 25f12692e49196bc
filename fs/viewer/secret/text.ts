// format.md, "Secrets": text as people and their editors store it.

import type { Bytes } from "../util/bytes";

export function encodingOf([first, second]: Bytes): string {
    if (first === 0xfe && second === 0xff) return "utf-16be";
    if (first === 0xff && second === 0xfe) return "utf-16le";
    if ((first === 0) === (second === 0)) return "utf-8";
    return first === 0 ? "utf-16be" : "utf-16le";
}

/** The text of a file, after any byte-order mark. */
export function decodeText(bytes: Bytes): string {
    return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

/** The text of a recovery key or a share, in lower case and without what is ignored in it. */
export function significant(text: string): string {
    return text.replace(/[\t-\r\p{Zs}\p{Pd}]/gu, "").toLowerCase();
}
