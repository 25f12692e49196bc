// format.md, "Keys": the working keys, sealing and filler.

import { type Bytes, concat, equal, utf8, view } from "../util/bytes";
import { PAGE } from "./layout";

export const TAG = 16;

const HMAC = { name: "HMAC", hash: "SHA-256" };

export async function sha256(data: Bytes): Promise<Bytes> {
    return new Uint8Array(await crypto.subtle.digest("SHA-256", data));
}

async function hmac(key: CryptoKey, data: Bytes): Promise<Bytes> {
    return new Uint8Array(await crypto.subtle.sign(HMAC, key, data));
}

async function ctr(key: CryptoKey, counter: Bytes, data: Bytes): Promise<Bytes> {
    const mode = { name: "AES-CTR", counter, length: 128 };
    return new Uint8Array(await crypto.subtle.encrypt(mode, key, data));
}

/** WebCrypto copies its input before it returns, so one buffer serves every call. */
let scratch: Bytes = new Uint8Array(0);

function joined(first: Bytes, second: Bytes): Bytes {
    const length = first.length + second.length;
    if (scratch.length < length) scratch = new Uint8Array(length);
    scratch.set(first);
    scratch.set(second, first.length);
    return scratch.subarray(0, length);
}

/** The SIV construction, for one purpose. */
export class Sealer {
    constructor(
        private readonly tagKey: CryptoKey,
        private readonly cipherKey: CryptoKey,
    ) {}

    async tag(context: Bytes, plaintext: Bytes): Promise<Bytes> {
        return (await hmac(this.tagKey, joined(context, plaintext))).subarray(0, TAG);
    }

    /** Gives tag ‖ ciphertext, `size` bytes in all. */
    async seal(context: Bytes, plaintext: Bytes, size: number): Promise<Bytes> {
        const tag = await this.tag(context, plaintext);
        const padded = new Uint8Array(size - TAG);
        padded.set(plaintext);
        return concat(tag, await ctr(this.cipherKey, tag, padded));
    }

    /** Decrypts the start of tag ‖ ciphertext, to learn a length. That is not authenticated. */
    peek(sealed: Bytes, length: number): Promise<Bytes> {
        return ctr(this.cipherKey, sealed.subarray(0, TAG), sealed.subarray(TAG, TAG + length));
    }

    /** Gives the plaintext with its padding, if the first `length` bytes are authentic. */
    async open(
        context: Bytes,
        tag: Bytes,
        ciphertext: Bytes,
        length: number,
    ): Promise<Bytes | undefined> {
        const padded = await ctr(this.cipherKey, tag, ciphertext);
        return equal(await this.tag(context, padded.subarray(0, length)), tag) ? padded : undefined;
    }

    /** Gives the plaintext of tag ‖ ciphertext, if it is authentic. */
    unseal(context: Bytes, sealed: Bytes, length: number): Promise<Bytes | undefined> {
        const ciphertext = sealed.subarray(TAG, TAG + length);
        return this.open(context, sealed.subarray(0, TAG), ciphertext, length);
    }
}

export interface Keys {
    readonly object: Sealer;
    readonly table: Sealer;
    readonly superblock: Sealer;
    readonly journal: Sealer;
    readonly roster: Sealer;
    /** The salt that rbstfs derives. */
    readonly salt: Bytes;
    headerMac(fields: Bytes): Promise<Bytes>;
    priority(key: Bytes): Promise<bigint>;
    pathId(directoryId: Bytes, name: Bytes): Promise<Bytes>;
    /** XORs pages, from page `first` of an image of `total`, with their filler. */
    xorFiller(total: number, first: number, pages: Bytes): Promise<Bytes>;
}

export async function deriveKeys(master: Bytes): Promise<Keys> {
    const input = await crypto.subtle.importKey("raw", master, "HKDF", false, ["deriveBits"]);
    const derive = async (name: string): Promise<Bytes> => {
        const info = utf8(`rbstfs 1 ${name}`);
        const hkdf = { name: "HKDF", hash: "SHA-256", salt: new Uint8Array(0), info };
        return new Uint8Array(await crypto.subtle.deriveBits(hkdf, input, 256));
    };
    const macKey = async (name: string): Promise<CryptoKey> =>
        crypto.subtle.importKey("raw", await derive(name), HMAC, false, ["sign"]);
    const cipherKey = async (name: string): Promise<CryptoKey> =>
        crypto.subtle.importKey("raw", await derive(name), "AES-CTR", false, ["encrypt"]);
    const sealer = async (purpose: string): Promise<Sealer> =>
        new Sealer(await macKey(`${purpose} tag`), await cipherKey(`${purpose} cipher`));

    const [header, priority, path] = await Promise.all(["header", "priority", "path"].map(macKey));
    const filler = await cipherKey("filler");
    return {
        object: await sealer("object"),
        table: await sealer("table"),
        superblock: await sealer("superblock"),
        journal: await sealer("journal"),
        roster: await sealer("roster"),
        salt: await derive("salt"),
        headerMac: (fields) => hmac(header, fields),
        priority: async (key) => view(await hmac(priority, key)).getBigUint64(0, true),
        pathId: async (id, name) => (await hmac(path, joined(id, name))).slice(0, 16),
        xorFiller: (total, first, pages) => {
            const counter = new Uint8Array(16);
            view(counter).setBigUint64(0, BigInt(total));
            view(counter).setBigUint64(8, BigInt(first * (PAGE / 16)));
            return ctr(filler, counter, pages);
        },
    };
}
