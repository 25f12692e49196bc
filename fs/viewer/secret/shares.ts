// format.md, "Recovery keys and shares": the master key, as people write it down.

import { sha256 } from "../format/keys";
import { type Bytes, equal, fromHex } from "../util/bytes";
import { Refusal } from "../util/errors";
import { divide, multiply } from "../util/galois";
import { significant } from "./text";

interface Share {
    x: number;
    needed: number;
    split: Bytes;
    values: Bytes;
}

export function fromRecoveryKey(text: string): Bytes {
    const digits = significant(text);
    if (/^[0-9a-f]{64}$/.test(digits)) return fromHex(digits);
    throw new Refusal(
        "That is not a recovery key",
        "A recovery key has 64 characters, each a digit or a letter from A to F. Spaces and " +
            "dashes do not matter.",
    );
}

async function parseShare(digits: string, index: number): Promise<Share> {
    const bytes = /^[0-9a-f]{84}$/.test(digits) ? fromHex(digits) : new Uint8Array(0);
    const checksum = (await sha256(bytes.subarray(0, 38))).subarray(0, 4);
    if (!equal(checksum, bytes.subarray(38)) || bytes[0] === 0 || bytes[1] < 2) {
        throw new Refusal(
            `Share ${index + 1} in your list has a mistake`,
            "Compare it with the original. After the word “share” it has 84 characters, each a " +
                "digit or a letter from A to F.",
        );
    }
    const [x, needed] = bytes;
    return { x, needed, split: bytes.subarray(2, 6), values: bytes.subarray(6, 38) };
}

function checkTogether(shares: Share[]): void {
    const [{ needed, split }] = shares;
    if (shares.some((share) => share.needed !== needed || !equal(share.split, split))) {
        throw new Refusal(
            "These shares do not belong together",
            "They come from different sets. Use only shares that were made at the same time.",
        );
    }
    if (new Set(shares.map((share) => share.x)).size < shares.length) {
        throw new Refusal("One share is there twice", "Remove the copy. Each share counts once.");
    }
    if (shares.length < needed) {
        throw new Refusal(
            "More shares are needed",
            `It takes ${needed} shares to open this image, and you have given ${shares.length}. ` +
                "Ask the other people who hold one.",
        );
    }
}

/** Combines the shares in a text, by Lagrange's formula for the value at 0. */
export async function fromShares(text: string): Promise<Bytes> {
    const [before, ...parts] = significant(text).split("share");
    if (before || parts.length === 0) {
        throw new Refusal("That is not a share", "Each share starts with the word “share”.");
    }
    const shares = await Promise.all(parts.map(parseShare));
    checkTogether(shares);
    const master = new Uint8Array(32);
    for (const { x, values } of shares) {
        const weight = shares
            .filter((other) => other.x !== x)
            .reduce((product, other) => multiply(product, divide(other.x, other.x ^ x)), 1);
        for (const [i, value] of values.entries()) master[i] ^= multiply(weight, value);
    }
    return master;
}
