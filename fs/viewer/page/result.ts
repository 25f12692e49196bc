// The result of verifying, in words for someone who must decide what to make of it.

import { inOrder, PROBLEMS, type Problem, type Verdict, verdictOf } from "../verify/findings";
import type { Note, NoteKind } from "../verify/notes";
import type { Receipt } from "../verify/receipt";
import type { Report } from "../verify/verify";
import { byId, type Child, element, facts, fill, icon, list, type Tone } from "./dom";
import type { Session } from "./session";
import { counted, exactSize, moment, number, size } from "./words";

const VERDICT_WORDS: Record<Verdict, [Tone, string, string]> = {
    canonical: [
        "good",
        "This image holds its files and nothing else",
        "Every byte was checked, and follows from the files, the key and the image’s settings. Nothing beside the files " +
            "keeps a deleted file, an earlier version or the order of events.",
    ],
    "not-canonical": [
        "warning",
        "This image may hold more than its files",
        "Some bytes do not follow from the files. They may be decay, a trace of the past or a hidden message. " +
            "Keep this copy, and ask the sender to explain it or to send another.",
    ],
    "needs-recovery": [
        "warning",
        "This image was not closed properly",
        "It was copied while in use, or after a crash. It may hold a record of its last changes, and data that they " +
            "deleted. Keep this copy, and ask the sender for one that was closed properly.",
    ],
    damaged: [
        "bad",
        "This image is damaged",
        "Part of it has changed since it was written, by accident or on purpose. The damage is listed below. " +
            "Any other file that the Files view shows can still be saved. Keep this copy, and ask the sender for another.",
    ],
};

const NOTE_WORDS: Record<NoteKind, (count: number) => string> = {
    "not-final": () => "This is not a final image, so its size was chosen freely.",
    salt: () => "The header has 32 bytes, its salt, that were chosen freely.",
    holders: (count) =>
        `The header has ${counted(count, "key")} that your secret did not open, and that could be a message instead.`,
    labels: (count) => `The header has a label for ${counted(count, "keyholder")}.`,
    layout: () => "The image’s layout is not the standard one.",
    size: () => "The image is larger than its contents call for.",
    "past-end": () => "The file goes on after the end of the image.",
    times: (count) =>
        `The image can store modification times, and has one for ${counted(count, "item")}.`,
    owners: (count) => `An owner or a group is stored for ${counted(count, "item")}.`,
    modes: (count) =>
        `Permissions other than the plain ones are stored for ${counted(count, "item")}.`,
    xattrs: (count) =>
        `Extended attributes, which this page does not show, are stored for ${counted(count, "item")}.`,
    links: (count) =>
        `${number(count)} names are hard links, which shows that they are one file under several names.`,
};

export interface Outcome extends Report {
    /** Known from the start only if there is a receipt. */
    sha256?: string;
    receipt?: Receipt;
}

function banner(
    id: string,
    tone: Tone | "neutral",
    label: string,
    title: string,
    text: string,
): HTMLElement {
    const words = element(
        "div",
        "",
        element("p", "overline", label),
        element("h2", "", title),
        element("p", "", text),
    );
    const made = element(
        "div",
        `banner ${tone}`,
        icon(tone === "neutral" ? "shield" : tone),
        words,
    );
    made.id = id;
    return made;
}

function receiptBanner(receipt: Receipt, outcome: Outcome, same: boolean): HTMLElement {
    if (same) {
        return banner(
            "receipt-verdict",
            "good",
            "Receipt: matches",
            "This is the image on the receipt",
            "Its SHA-256, its size and its root digest are all as the receipt gives them.",
        );
    }
    let text = "It is too damaged to tell whether it once was.";
    if (outcome.rootDigest === receipt.rootDigest) {
        text =
            "It has the same root digest, so it was made with the same files and key. " +
            "But its bytes differ, as they do after damage or tampering.";
    } else if (outcome.rootDigest) {
        text =
            "Its root digest differs, so it has other files or another key. " +
            "Check that you have the right image and the right receipt.";
    }
    return banner(
        "receipt-verdict",
        "bad",
        "Receipt: does not match",
        "This is not the image on the receipt",
        text,
    );
}

/** Page numbers as ranges, the first few of them. */
function ranges(pages: number[]): string {
    const runs: number[][] = [];
    for (const page of pages.sort((a, b) => a - b)) {
        const run = runs.at(-1);
        if (run && page <= run[1] + 1) run[1] = page;
        else runs.push([page, page]);
    }
    const shown = runs
        .slice(0, 12)
        .map(([from, to]) => (from === to ? `${from}` : `${from}–${to}`));
    return `${shown.join(", ")}${runs.length > shown.length ? ", …" : ""}`;
}

function problemItem({ kind, count, paths, pages }: Problem): HTMLElement {
    const omitted = paths.length > 0 ? count - paths.length : 0;
    const item = element(
        "div",
        "problem",
        element("strong", "", PROBLEMS[kind][1]),
        pages.length > 0 &&
            element(
                "p",
                "hint",
                count === 1 ? "At page " : `In ${number(count)} places, at pages `,
                ranges(pages),
            ),
        paths.length > 0 &&
            list("paths", [...paths.sort(), ...(omitted ? [`and ${number(omitted)} more`] : [])]),
    );
    item.dataset.kind = kind;
    return item;
}

function noteItem({ kind, count }: Note): HTMLElement {
    const item = element("span", "note", NOTE_WORDS[kind](count));
    Object.assign(item.dataset, { kind, count });
    return item;
}

function notesSection({ notes }: Outcome, verdict: Verdict): Child[] {
    const heading = element("h3", "", "What its maker was free to choose");
    if (notes.length > 0) {
        const text =
            "These do not change the verdict. But each is information beside the names and bytes of the files, and could carry a message.";
        return [heading, element("p", "", text), list("", notes.map(noteItem))];
    }
    const strict =
        "Only the files, the key and secret, the cost of unlocking and the amount of parity. The image is strict: it has no dates, owners or spare room.";
    return verdict === "canonical" ? [heading, element("p", "", strict)] : [];
}

function identity({ file, name, unlocked }: Session, outcome: Outcome): HTMLElement {
    const { inventory, receipt, complete } = outcome;
    const { version, final } = unlocked.header;
    const digest = (
        id: string,
        found: string | undefined,
        due: string | undefined,
    ): HTMLElement => {
        const code = element("code", "", found ?? "cannot be read");
        code.id = id;
        const differs = due !== undefined && due !== found;
        return element(
            "span",
            "",
            code,
            differs && element("span", "differs", "The receipt has ", element("code", "", due)),
        );
    };
    const contents = [
        `${counted(inventory.files, "file")} (${size(inventory.bytes)})`,
        counted(Math.max(0, inventory.directories), "folder"),
        ...(inventory.others
            ? [counted(inventory.others, "link or special file", "links or special files")]
            : []),
    ];
    const partly = inventory.names > 0 ? `At least ${contents.join(", ")}` : "Cannot be listed";
    const otherSize =
        receipt && receipt.bytes !== file.size && `The receipt has ${number(receipt.bytes)} bytes`;
    return facts([
        ["File", name],
        [
            "Size",
            element(
                "span",
                "",
                exactSize(file.size),
                otherSize && element("span", "differs", otherSize),
            ),
        ],
        ["Format", `${version}${final ? ", final" : ""}`],
        ["Contents", complete ? contents.join(", ") : partly],
        ["SHA-256", digest("sha256", outcome.sha256, receipt?.sha256)],
        ["Root digest", digest("root-digest", outcome.rootDigest, receipt?.rootDigest)],
        ["Receipt", !receipt && "None was given"],
        [
            "Verified",
            `${moment(Date.now() / 1000)} by this computer’s clock, with ${byId("version").textContent}`,
        ],
    ]);
}

export function showResult(session: Session, outcome: Outcome): void {
    const { problems, receipt, sha256, rootDigest } = outcome;
    const verdict = verdictOf(problems);
    const [tone, title, text] = VERDICT_WORDS[verdict];
    const same =
        receipt !== undefined &&
        receipt.sha256 === sha256 &&
        receipt.bytes === session.file.size &&
        receipt.rootDigest === rootDigest;
    // The wrong image must not look like good news, however sound it is.
    const wrong = receipt !== undefined && !same;
    const banners = [
        banner(
            "verdict",
            wrong && tone === "good" ? "neutral" : tone,
            `Verdict: ${verdict.replace("-", " ")}`,
            title,
            text,
        ),
        receipt && receiptBanner(receipt, outcome, same),
    ];
    const mendable = verdict === "damaged" && session.unlocked.header.parityRows > 0;
    fill(
        byId("findings"),
        ...(wrong ? banners.reverse() : banners),
        problems.length > 0 && element("h3", "", "What was found"),
        ...inOrder(problems).map(problemItem),
        mendable &&
            element(
                "p",
                "",
                "This image carries data for repairs. Anyone with the rbstfs program can try “rbstfs repair --no-key” on a copy, which needs no secret.",
            ),
        element("h3", "", "The image"),
        identity(session, outcome),
        ...notesSection(outcome, verdict),
    );
}
