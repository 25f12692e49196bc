// Byte strings, and the fixed-width integers of format.md.

export type Bytes = Uint8Array<ArrayBuffer>;

export function concat(...parts: Bytes[]): Bytes {
    const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
    let at = 0;
    for (const part of parts) {
        whole.set(part, at);
        at += part.length;
    }
    return whole;
}

/** Byte order: negative if `a` sorts first. */
export function compare(a: Bytes, b: Bytes): number {
    const shared = Math.min(a.length, b.length);
    for (let i = 0; i < shared; i++) {
        if (a[i] !== b[i]) return a[i] - b[i];
    }
    return a.length - b.length;
}

/** The same memory as 32-bit words. It must start on a word. */
export function words(bytes: Bytes): Int32Array<ArrayBuffer> {
    return new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
}

export function equal(a: Bytes, b: Bytes): boolean {
    if (a.length !== b.length) return false;
    if (a.length < 256 || (a.length | a.byteOffset | b.byteOffset) & 3) return compare(a, b) === 0;
    const [first, second] = [words(a), words(b)];
    for (let i = 0; i < first.length; i++) {
        if (first[i] !== second[i]) return false;
    }
    return true;
}

const ZEROS = new Uint8Array(4096);

export function isZero(bytes: Bytes): boolean {
    for (let at = 0; at < bytes.length; at += ZEROS.length) {
        const part = bytes.subarray(at, at + ZEROS.length);
        if (!equal(part, ZEROS.subarray(0, part.length))) return false;
    }
    return true;
}

export function view(bytes: Bytes): DataView {
    return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function u32(value: number): Bytes {
    const bytes = new Uint8Array(4);
    view(bytes).setUint32(0, value, true);
    return bytes;
}

export function u64(value: number | bigint): Bytes {
    const bytes = new Uint8Array(8);
    view(bytes).setBigUint64(0, BigInt(value), true);
    return bytes;
}

export function utf8(text: string): Bytes {
    return new TextEncoder().encode(text);
}

export function toHex(bytes: Bytes): string {
    return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

export function fromHex(digits: string): Bytes {
    return Uint8Array.from(digits.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16));
}

/** A character for each of a few bytes. Such strings are keys of a Map, and sort in byte order. */
export function toKey(bytes: Bytes): string {
    return Reflect.apply(String.fromCharCode, null, bytes);
}

export function fromKey(key: string): Bytes {
    const bytes = new Uint8Array(key.length);
    for (let i = 0; i < key.length; i++) bytes[i] = key.charCodeAt(i);
    return bytes;
}
