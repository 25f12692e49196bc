// What a file can be shown as. Its bytes decide that, never its name.

import type { Body } from "../format/body";
import { readBody } from "../reader/contents";
import type { Store } from "../reader/store";
import { encodingOf } from "../secret/text";
import { type Bytes, toKey } from "../util/bytes";

const TEXT_SHOWN = 128 << 10;
const LARGEST_PICTURE = 32 << 20;

/** Only formats that are pixels. SVG can hold scripts, and is shown as the text that it is. */
const PICTURES: [RegExp, string][] = [
    [/^\x89PNG\r\n/, "image/png"],
    [/^\xff\xd8\xff/, "image/jpeg"],
    [/^GIF8[79]a/, "image/gif"],
    [/^RIFF.{4}WEBP/s, "image/webp"],
    [/^BM.{4}\0{4}/s, "image/bmp"],
    [/^.{4}ftypavif/s, "image/avif"],
];

export type Preview =
    | { kind: "text"; text: string; whole: boolean }
    | { kind: "picture"; blob: Blob }
    | { kind: "none" | "damaged" };

function asText(bytes: Bytes, whole: boolean): string | undefined {
    for (const encoding of [encodingOf(bytes), "windows-1252"]) {
        const text = new TextDecoder(encoding).decode(bytes, { stream: !whole });
        if (!/\ufffd|(?![\t-\r])\p{Cc}/u.test(text)) return text;
    }
    return undefined;
}

export async function previewOf(store: Store, body: Body): Promise<Preview> {
    const start = await readBody(store, body, TEXT_SHOWN);
    const type = PICTURES.find(([magic]) => magic.test(toKey(start.subarray(0, 16))))?.[1];
    if (type && body.size <= LARGEST_PICTURE) {
        return { kind: "picture", blob: new Blob([await readBody(store, body)], { type }) };
    }
    const whole = body.size <= TEXT_SHOWN;
    const text = toKey(start.subarray(0, 5)) === "%PDF-" ? undefined : asText(start, whole);
    return text === undefined ? { kind: "none" } : { kind: "text", text, whole };
}
