// The image's file, read by slices.

import { PAGE, type Run } from "../format/layout";
import type { Bytes } from "../util/bytes";
import { Refusal } from "../util/errors";

/** How much a pass over the image reads at once. It is a whole number of groups of any size. */
export const SLICE_PAGES = 4096;

function unreadable(): never {
    throw new Refusal(
        "The file can no longer be read",
        "It was moved or changed after you chose it, or its disk is failing. Copy it to this " +
            "computer, and open the copy.",
    );
}

/** Chromium collects a stream that only its own pending read refers to, and that read never ends. */
const reading = new Set<ReadableStreamBYOBReader>();

/** Reads a blob into `buffer`, which is given up for the one that comes back. */
async function readInto(blob: Blob, buffer: ArrayBuffer): Promise<Bytes> {
    if (!("ReadableStreamBYOBReader" in globalThis))
        return new Uint8Array(await blob.arrayBuffer());
    const reader = blob.stream().getReader({ mode: "byob" });
    reading.add(reader);
    let current = buffer;
    for (let filled = 0; filled < blob.size; ) {
        const { value } = await reader.read(new Uint8Array(current, filled));
        if (!value?.length) unreadable();
        current = value.buffer;
        filled += value.length;
    }
    reading.delete(reader);
    await reader.cancel();
    return new Uint8Array(current, 0, blob.size);
}

async function readWhole(blob: Blob): Promise<Bytes> {
    const buffer = await blob.arrayBuffer().catch(unreadable);
    // This is how Firefox tells of a file that has shrunk.
    if (buffer.byteLength < blob.size) unreadable();
    return new Uint8Array(buffer);
}

/** A request to the browser costs far more than its bytes, so reads that queue up share one. */
class Gatherer {
    private next?: { slices: Blob[]; size: number; bytes: Promise<Bytes> };
    private last: Promise<unknown> = Promise.resolve();

    async read(slice: Blob): Promise<Bytes> {
        if (!this.next) {
            const slices: Blob[] = [];
            const bytes = this.last.then(() => {
                this.next = undefined;
                return readWhole(new Blob(slices));
            });
            this.next = { slices, size: 0, bytes };
            this.last = bytes.catch(() => {});
        }
        const { slices, size: at, bytes } = this.next;
        slices.push(slice);
        this.next.size += slice.size;
        return (await bytes).slice(at, at + slice.size);
    }
}

export class Pages {
    /** Pages that a crashed image holds only in its journal, by number. */
    readonly overlay = new Map<number, Bytes>();
    private readonly gatherer = new Gatherer();
    private readonly spare: ArrayBuffer[] = [];

    constructor(readonly file: Blob) {}

    /** Gives less if the file ends first. */
    async read(page: number, pages = 1): Promise<Bytes> {
        return this.overlaid(page, await this.gatherer.read(this.slice({ page, pages })));
    }

    /**
     * Calls `use` with a run's bytes, which are valid until it ends. For a pass over the image this
     * is some times faster than `read`, and does not leave a trail of buffers to be collected.
     */
    async lend<T>(run: Run, use: (bytes: Bytes) => Promise<T>): Promise<T> {
        const size = run.pages * PAGE;
        const spare = this.spare.pop();
        const buffer = spare && spare.byteLength >= size ? spare : new ArrayBuffer(size);
        const bytes = await readInto(this.slice(run), buffer).catch(unreadable);
        const result = await use(this.overlaid(run.page, bytes));
        if (this.spare.length < 16) this.spare.push(bytes.buffer);
        return result;
    }

    private slice({ page, pages }: Run): Blob {
        return this.file.slice(page * PAGE, (page + pages) * PAGE);
    }

    private overlaid(first: number, bytes: Bytes): Bytes {
        for (let at = 0; this.overlay.size > 0 && at < bytes.length; at += PAGE) {
            const page = this.overlay.get(first + at / PAGE);
            if (page) bytes.set(page, at);
        }
        return bytes;
    }
}
