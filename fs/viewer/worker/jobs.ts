// All that the page can ask of a worker. The first argument of each job reports its progress.

import type { Header } from "../format/header";
import { identify } from "../reader/identify";
import { Image } from "../reader/image";
import { type Entry, type Trail, Volume } from "../reader/volume";
import { bodyToBlob } from "../save/file";
import { folderToZip } from "../save/zip";
import { type Secret, type Unlocked, unlock } from "../secret/unlock";
import { ifUnreadable, Refusal } from "../util/errors";
import { spell } from "../util/names";
import { checkParity } from "../verify/parity";
import { fingerprint } from "../verify/receipt";
import { verify } from "../verify/verify";
import { Browser } from "./browser";

export type Progress = (amount: number) => void;

/** Set by `open`, which must come before the jobs that follow it below. */
let volume: Volume;
let browser: Browser;

async function open(
    _: Progress,
    file: Blob,
    unlocked: Unlocked,
): Promise<{ top: Entry; crashed: boolean } | undefined> {
    const opened = await Volume.open(await Image.open(file, unlocked));
    if (!opened) return undefined;
    [volume, browser] = [opened, new Browser(opened)];
    return { top: volume.top, crashed: volume.crashed };
}

async function saveFile(progress: Progress, { name, record }: Entry): Promise<Blob> {
    const body = record?.body;
    let done = 0;
    const advance = (bytes: number): void => {
        done += bytes;
        progress(done / Number(body?.size));
    };
    const blob = body && (await bodyToBlob(volume.store, body, advance).catch(ifUnreadable));
    if (blob) return blob;
    throw new Refusal(
        `“${spell(name)}” is damaged, and was not saved`,
        "Part of it is not what was stored. Ask the sender for another copy of the image.",
    );
}

export const JOBS = {
    identify: (_: Progress, file: Blob) => identify(file),
    unlock: (_: Progress, copies: Header[], secret: Secret) => unlock(copies, secret),
    verify: (progress: Progress, file: Blob, unlocked: Unlocked) =>
        verify(file, unlocked, progress),
    checkParity: (progress: Progress, file: Blob, header: Header) =>
        checkParity(file, header, progress),
    fingerprint: (progress: Progress, file: Blob) => fingerprint(file, progress),
    open,
    list: (progress: Progress, folder: Trail, first: number, count: number) =>
        browser.list(folder, first, count, progress),
    search: (progress: Progress, text: string) => browser.search(text, progress),
    measure: (_: Progress, folder: Trail) => browser.measure(folder),
    describe: (_: Progress, trail: Trail) => browser.describe(trail),
    saveFile,
    saveFolder: (progress: Progress, folder: Trail) => folderToZip(volume, folder, progress),
};
