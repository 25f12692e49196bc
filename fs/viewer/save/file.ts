// A file's bytes as a Blob, which the browser keeps on disk if it is large.

import type { Body } from "../format/body";
import { streamBody } from "../reader/contents";
import type { Store } from "../reader/store";
import type { Bytes } from "../util/bytes";
import { Refusal } from "../util/errors";

/** A sparse file can claim far more than any disk holds. */
export const LARGEST_SAVE = 2 ** 36;

export function noRoom(): Refusal {
    return new Refusal(
        "This is too large for the browser to save",
        "Free some space on this computer’s disk, or save less at a time. A private window has " +
            "less room than an ordinary one.",
    );
}

export function streamOf(parts: Iterator<Bytes> | AsyncIterator<Bytes>): ReadableStream<Bytes> {
    return new ReadableStream({
        async pull(controller): Promise<void> {
            const { done, value } = await parts.next();
            if (done) controller.close();
            else controller.enqueue(value);
        },
    });
}

/** In place of `blob.stream()`, which Chromium may collect in the middle of a read. */
export async function* slicesOf(blob: Blob): AsyncGenerator<Bytes> {
    const size = 1 << 20;
    for (let at = 0; at < blob.size; at += size) {
        yield new Uint8Array(await blob.slice(at, at + size).arrayBuffer());
    }
}

/** The type keeps the browser from ever showing or running what it saves. */
export async function collect(stream: ReadableStream<Bytes>): Promise<Blob> {
    const headers = { "Content-Type": "application/octet-stream" };
    const blob = await new Response(stream, { headers }).blob();
    // A browser that ran out of room may say so only when the blob is read.
    await blob.slice(-1).arrayBuffer();
    return blob;
}

/** Gives a blob only when all of the body has been authenticated. `advance` hears of bytes done. */
export async function bodyToBlob(
    store: Store,
    body: Body,
    advance: (bytes: number) => void,
): Promise<Blob> {
    if (body.size > LARGEST_SAVE) throw noRoom();
    // A Response hides why its stream failed.
    let failure: unknown;
    async function* parts(): AsyncGenerator<Bytes> {
        try {
            for await (const part of streamBody(store, body)) {
                advance(part.length);
                yield part;
            }
        } catch (error) {
            failure = error;
            throw error;
        }
    }
    const blob = await collect(streamOf(parts())).catch(() => undefined);
    if (blob?.size !== Number(body.size)) throw failure ?? noRoom();
    return blob;
}
