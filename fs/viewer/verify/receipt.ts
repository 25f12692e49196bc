// handover.md, "The receipt", and the image's own SHA-256 to hold against it.

import { createSHA256 } from "hash-wasm";
import { cut, PAGE } from "../format/layout";
import { Pages, SLICE_PAGES } from "../reader/pages";
import { Refusal } from "../util/errors";

export interface Receipt {
    sha256: string;
    bytes: number;
    rootDigest: string;
}

export function parseReceipt(text: string): Receipt {
    const lines = text.split(/[\r\n]+/).map((line) => line.trim());
    const start = lines.findIndex((line) => line.startsWith("rbstfs receipt "));
    const field = (name: string, value: string): string | undefined => {
        const pattern = new RegExp(`^${name}: *(${value})$`, "i");
        const found = lines.flatMap((line) => pattern.exec(line)?.[1].toLowerCase() ?? []);
        return found.length === 1 ? found[0] : undefined;
    };
    const sha256 = field("image-sha256", "[0-9a-f]{64}");
    const bytes = field("image-bytes", "[0-9]{1,15}");
    const rootDigest = field("root-digest", "[0-9a-f]{32}");
    if (lines[start] === "rbstfs receipt 1" && sha256 && bytes && rootDigest) {
        return { sha256, bytes: Number(bytes), rootDigest };
    }
    throw new Refusal(
        "That is not a receipt",
        "A receipt is a few lines of text that start with “rbstfs receipt 1”. Give one receipt, " +
            "with all of its lines, or leave the box empty.",
    );
}

/** The SHA-256 of a whole file. WebCrypto cannot take one by parts. */
export async function fingerprint(
    file: Blob,
    progress: (fraction: number) => void,
): Promise<string> {
    const [hash, pages] = [await createSHA256(), new Pages(file)];
    const whole = { page: 0, pages: Math.ceil(file.size / PAGE) };
    for (const run of cut(whole, SLICE_PAGES)) {
        await pages.lend(run, async (bytes) => hash.update(bytes));
        progress((run.page + run.pages) / whole.pages);
    }
    return hash.digest("hex");
}
