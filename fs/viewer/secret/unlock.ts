// From what a person knows or has to the master key.

import { argon2id } from "hash-wasm";
import { type Header, isAuthentic } from "../format/header";
import { keyList, readHolders } from "../format/holders";
import { deriveKeys } from "../format/keys";
import { type Bytes, toKey, utf8 } from "../util/bytes";
import { ifUnreadable, Refusal } from "../util/errors";
import { formsOf } from "./forms";
import { fromRecoveryKey, fromShares } from "./shares";

export type Secret =
    | { kind: "passphrase" | "recovery-key" | "shares"; text: string }
    | { kind: "key-file"; file: Blob };

/** All that a worker needs, beside the file, to read an image. */
export interface Unlocked {
    header: Header;
    master: Bytes;
    /** The holders that the secret did not open, and those that have a label. */
    otherHolders: number;
    labelledHolders: number;
}

const WRONG: Record<Secret["kind"], [string, string]> = {
    passphrase: [
        "That passphrase does not open this image",
        "Check capital letters, spaces and your keyboard’s language, and try again.",
    ],
    "key-file": [
        "That key file does not open this image",
        "It must be the very file that you were given. If it holds a passphrase, type that instead.",
    ],
    "recovery-key": [
        "That recovery key does not open this image",
        "Compare it with the original, and check that it was given for this image.",
    ],
    shares: ["These shares do not open this image", "They were made for another one."],
};

/** The bytes that Argon2 may have been given. */
async function candidates(secret: Secret): Promise<Bytes[]> {
    if (secret.kind !== "key-file") return secret.text ? formsOf(secret.text).map(utf8) : [];
    const { file } = secret;
    return file.size >= 1 && file.size <= 2 ** 23 ? [new Uint8Array(await file.arrayBuffer())] : [];
}

async function wrappingKey(password: Bytes, { argon2, salt }: Header): Promise<CryptoKey> {
    const options = { ...argon2, password, salt, hashLength: 32, outputType: "binary" } as const;
    const key = await argon2id(options).catch(() => {
        throw new Refusal(
            "This browser has too little memory for that",
            `Checking the secret takes ${Math.ceil(argon2.memorySize / 1024)} MiB. Close other ` +
                "programs and try again, or ask the sender for the recovery key, which takes none.",
        );
    });
    return crypto.subtle.importKey("raw", new Uint8Array(key), "AES-KW", false, ["unwrapKey"]);
}

async function unwrap(header: Header, wrapping: CryptoKey): Promise<Bytes | undefined> {
    for (const entry of keyList(header)) {
        const key = await crypto.subtle
            .unwrapKey("raw", entry, wrapping, "AES-KW", "AES-CTR", true, ["encrypt"])
            .catch(() => undefined);
        if (key) return new Uint8Array(await crypto.subtle.exportKey("raw", key));
    }
    return undefined;
}

/** Each master key that the secret may stand for, with the copy of the header to try it on. */
async function* masterKeys(copies: Header[], secret: Secret): AsyncGenerator<[Header, Bytes]> {
    if (secret.kind === "recovery-key" || secret.kind === "shares") {
        const { kind, text } = secret;
        const master = kind === "shares" ? await fromShares(text) : fromRecoveryKey(text);
        for (const header of copies) yield [header, master];
        return;
    }
    const distinct = new Map(copies.map((header) => [toKey(header.page), header]));
    for (const header of distinct.values()) {
        for (const password of await candidates(secret)) {
            const master = await unwrap(header, await wrappingKey(password, header));
            if (master) yield [header, master];
        }
    }
}

export async function unlock(copies: Header[], secret: Secret): Promise<Unlocked> {
    const isHolder = secret.kind === "passphrase" || secret.kind === "key-file";
    let altered = false;
    for await (const [header, master] of masterKeys(copies, secret)) {
        const keys = await deriveKeys(master);
        const authentic = await isAuthentic(header, keys);
        const holders = authentic && (await readHolders(header, keys).catch(ifUnreadable));
        if (holders) {
            const labelledHolders = holders.filter(({ label }) => label.length > 0).length;
            return {
                header,
                master,
                otherHolders: holders.length - Number(isHolder),
                labelledHolders,
            };
        }
        altered ||= authentic || isHolder;
    }
    if (!altered) throw new Refusal(...WRONG[secret.kind]);
    throw new Refusal(
        "This image has been altered",
        "Your secret is right, but the image’s header is not one that rbstfs wrote. Do not rely " +
            "on it. Ask the sender for another copy.",
    );
}
