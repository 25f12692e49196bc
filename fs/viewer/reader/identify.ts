// What a file is, as far as can be told without a secret.

import { classifyHeader, type Header, parseHeader } from "../format/header";
import { PAGE } from "../format/layout";
import { type Bytes, toKey } from "../util/bytes";
import { attempt, Refusal } from "../util/errors";
import { Pages } from "./pages";

const UNPACK = "If the image is inside it, extract that first, and open what comes out.";
const CHOOSE = "Choose the image itself. Its name often ends in “.img”.";
const DISK = "An examiner can take the image out of it with the rbstfs program.";

/** Files that people mistake for an image: how each starts, what it is, and what to do. */
const OTHER_KINDS: [RegExp, string, string][] = [
    [/^PK/, "a zip archive or an office document", UNPACK],
    [/^(7z\xbc\xaf|Rar!|.\x8b|\xfd7zXZ|\(\xb5\/\xfd|BZh|.{257}ustar)/s, "an archive", UNPACK],
    [/^(\xef\xbb\xbf)?rbstfs receipt/, "a receipt", `${CHOOSE} The receipt is for a later step.`],
    [/^%PDF/, "a PDF document", CHOOSE],
    [
        /^(\x89PNG|\xff\xd8\xff|GIF8)/,
        "a picture",
        `Here an image means one encrypted file that holds many others. ${CHOOSE}`,
    ],
    [/^(EVF|QFI\xfb|KDMV|vhdxfile|.{510}U\xaa)/s, "a copy of a whole disk", DISK],
];

function notAnImage(start: Bytes): Refusal {
    if (start.length === 0) {
        return new Refusal("This file is empty", "Its download or copy did not finish. Try again.");
    }
    const known = OTHER_KINDS.find(([pattern]) => pattern.test(toKey(start.subarray(0, 512))));
    if (known) return new Refusal(`This is ${known[1]}, not an rbstfs image`, known[2]);
    return new Refusal(
        "This is not an rbstfs image",
        `${CHOOSE} If this is the file that you were sent, ask the sender for another copy.`,
    );
}

function cutShort(has: number, header: Header): Refusal {
    const [found, due] = [has, header.pages * PAGE].map((bytes) => bytes.toLocaleString("en"));
    return new Refusal(
        "This image is incomplete",
        `It has ${found} bytes, and should have ${due}. Download or copy it again, or ask the ` +
            "sender for another copy." +
            (header.final ? " If little is missing, “rbstfs repair --no-key” can restore it." : ""),
    );
}

async function usable(page: Bytes): Promise<Header | undefined> {
    const kind = await classifyHeader(page);
    if (kind === "newer") {
        throw new Refusal(
            "This image needs a newer viewer",
            "It was made by a later release of rbstfs than this page. Get the viewer of the " +
                "latest release.",
        );
    }
    if (kind === "marker") {
        throw new Refusal(
            "This copy was never finished",
            "The program that was copying the image was interrupted. Ask the sender to copy it again.",
        );
    }
    return kind === "intact" ? attempt(() => parseHeader(page)) : undefined;
}

/** The intact copies of a file's header: one or two. Throws a Refusal if it cannot be opened. */
export async function identify(file: Blob): Promise<Header[]> {
    const pages = new Pages(file);
    const length = Math.floor(file.size / PAGE);
    const start = await pages.read(0);
    const first = await usable(start);
    if (first) {
        if (first.pages > length) throw cutShort(file.size, first);
        const second = await usable(await pages.read(first.pages - 1)).catch(() => undefined);
        return second?.pages === first.pages ? [first, second] : [first];
    }
    const end = await pages.read(Math.max(0, length - 1));
    const last = await usable(end);
    if (last?.pages === length) return [last];

    const kinds = await Promise.all([start, end].map(classifyHeader));
    if (kinds[0] === "other" && !(kinds[1] === "damaged" && length > 1)) throw notAnImage(start);
    throw new Refusal(
        "This image is too damaged to open",
        "The part that holds its key cannot be read. Ask the sender for another copy. If there is " +
            "none, “rbstfs repair” may be able to mend this one.",
    );
}
