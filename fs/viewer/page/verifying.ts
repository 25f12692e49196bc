// The Verify view: the receipt, the progress, and the way to the result.

import { parseReceipt } from "../verify/receipt";
import { byId, failure, fill, showOnly } from "./dom";
import { offerFiles } from "./opening";
import { withRemote } from "./remote";
import { type Outcome, showResult } from "./result";
import type { Session } from "./session";

const STATES = ["verify-start", "verify-busy", "verify-result"];

/** The checks that read the whole file run side by side, each in a worker. */
async function check(
    { file, unlocked }: Session,
    progress: (fraction: number) => void,
    cancel: AbortSignal,
): Promise<Outcome> {
    const { header } = unlocked;
    const done = header.final ? [0, 0, 0] : [0, 0];
    const part = (index: number) => (fraction: number) => {
        done[index] = fraction;
        progress(done.reduce((sum, one) => sum + one) / done.length);
    };
    const [report, sha256, decay] = await Promise.all([
        withRemote((remote) => remote.call("verify", [file, unlocked], part(0)), cancel),
        withRemote((remote) => remote.call("fingerprint", [file], part(1)), cancel),
        header.final
            ? withRemote((remote) => remote.call("checkParity", [file, header], part(2)), cancel)
            : [],
    ]);
    return { ...report, sha256, problems: [...report.problems, ...decay] };
}

function showProgress(fraction: number): void {
    byId<HTMLProgressElement>("verify-bar").value = fraction;
    fill(byId("verify-percent"), `${Math.floor(100 * fraction)}%`);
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
            const outcome = await check(this.session, showProgress, this.running.signal);
            showResult(this.session, { ...outcome, receipt });
            showOnly("verify-result", STATES);
            byId("result-title").focus();
        } catch (error) {
            this.reset();
            fill(byId("verify-message"), failure(error));
        }
    }
}
