// Names are bytes. These show them as text, spelled as json.md says.

import { type Bytes, toHex, utf8 } from "./bytes";

const STRICT = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Controls, and characters that break or reorder lines. */
export const UNPRINTABLE = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;

function valid(bytes: Bytes): string | undefined {
    try {
        return STRICT.decode(bytes);
    } catch {
        return undefined;
    }
}

/** Decodes UTF-8. Valid text goes through `text`, and each other byte through `stray`. */
export function decode(
    bytes: Bytes,
    text: (valid: string) => string,
    stray: (byte: Bytes) => string,
): string {
    const whole = valid(bytes);
    if (whole !== undefined) return text(whole);
    let decoded = "";
    for (let at = 0; at < bytes.length; ) {
        const length = Math.max(1, Math.clz32(~bytes[at] << 24));
        const character = valid(bytes.subarray(at, at + length));
        decoded += character ? text(character) : stray(bytes.subarray(at, at + 1));
        at += character ? length : 1;
    }
    return decoded;
}

function escaped(bytes: Bytes): string {
    return toHex(bytes).replace(/../g, "\\x$&");
}

export function spell(name: Bytes): string {
    const printable = (text: string): string =>
        text.replaceAll("\\", "\\\\").replace(UNPRINTABLE, (found) => escaped(utf8(found)));
    return decode(name, printable, escaped);
}

export function spellPath(names: Bytes[]): string {
    return `/${names.map(spell).join("/")}`;
}
