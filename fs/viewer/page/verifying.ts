// The Verify view: the receipt, the progress, and the way to the result.

import type { Problem } from "../verify/findings";
import { parseReceipt, type Receipt } from "../verify/receipt";
import type { Report } from "../verify/verify";
import type { Progress } from "../worker/jobs";
import { byId, failure, fill, showOnly } from "./dom";
import { offerFiles } from "./opening";
import { withRemote } from "./remote";
import { type Outcome, showResult } from "./result";
import type { Session } from "./session";

const STATES = ["verify-start", "verify-busy", "verify-result"];

function percent(fraction: number): string {
    return `${Math.floor(100 * fraction)}%`;
}

function fingerprint({ file }: Session, progress: Progress, cancel: AbortSignal): Promise<string> {
    return withRemote((remote) => remote.call("fingerprint", [file], progress), cancel);
}

/** The passes over the file run side by side, each in a worker. Only a receipt needs its SHA-256. */
async function check(
    session: Session,
    receipt: Receipt | undefined,
    cancel: AbortSignal,
): Promise<Outcome> {
    const { file, unlocked } = session;
    const done: number[] = [];
    const pass = <T>(work: (progress: Progress) => Promise<T>): Promise<T> => {
        const index = done.push(0) - 1;
        const progress = (fraction: number): void => {
            done[index] = fraction;
            showProgress(done.reduce((sum, one) => sum + one) / done.length);
        };
        return work(progress).finally(() => progress(1));
    };
    const contents = (progress: Progress): Promise<Report> =>
        withRemote((remote) => remote.call("verify", [file, unlocked], progress), cancel);
    const parity = (progress: Progress): Promise<Problem[]> =>
        withRemote(
            (remote) => remote.call("checkParity", [file, unlocked.header], progress),
            cancel,
        );
    const [report, decay, sha256] = await Promise.all([
        pass(contents),
        unlocked.header.final ? pass(parity) : [],
        receipt && pass((progress) => fingerprint(session, progress, cancel)),
    ]);
    return { ...report, problems: [...report.problems, ...decay], receipt, sha256 };
}

/** With no receipt the verdict does not wait for the SHA-256, but a printed record does. */
async function addFingerprint(session: Session, cancel: AbortSignal): Promise<void> {
    const show = (text: string): void => fill(byId("sha256"), text);
    const progress = (fraction: number): void => show(`being worked out… ${percent(fraction)}`);
    byId<HTMLButtonElement>("print").disabled = true;
    progress(0);
    show(await fingerprint(session, progress, cancel).catch(() => "cannot be read"));
    byId<HTMLButtonElement>("print").disabled = false;
}

function showProgress(fraction: number): void {
    byId<HTMLProgressElement>("verify-bar").value = fraction;
    fill(byId("verify-percent"), percent(fraction));
}

export class VerifyView {
    private running = new AbortController();

    constructor(private readonly session: Session) {
        offerFiles("receipt", false);
        byId("verify-go").addEventListener("click", () => this.run());
        byId("verify-cancel").addEventListener("click", () => this.reset());
        byId("verify-again").addEventListener("click", () => this.reset());
        byId("print").addEventListener("click", () => print());
    }

    private reset(): void {
        this.running.abort();
        byId<HTMLButtonElement>("print").disabled = false;
        showOnly("verify-start", STATES);
        byId("verify-go").focus();
    }

    private async run(): Promise<void> {
        const text = byId<HTMLTextAreaElement>("receipt").value.trim();
        this.running = new AbortController();
        fill(byId("verify-message"));
        try {
            const receipt = text ? parseReceipt(text) : undefined;
            showProgress(0);
            showOnly("verify-busy", STATES);
            byId("verify-cancel").focus();
            showResult(this.session, await check(this.session, receipt, this.running.signal));
            showOnly("verify-result", STATES);
            byId("result-title").focus();
            if (!receipt) await addFingerprint(this.session, this.running.signal);
        } catch (error) {
            this.reset();
            fill(byId("verify-message"), failure(error));
        }
    }
}
