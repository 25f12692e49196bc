// Workers do all the reading, so the page never freezes, and ending one cancels its work at once.

import { Refusal } from "../util/errors";
import type { JOBS, Progress } from "../worker/jobs";
import type { Reply, Request } from "../worker/main";
import { byId } from "./dom";

type Jobs = typeof JOBS;
type Arguments<Job extends keyof Jobs> =
    Parameters<Jobs[Job]> extends [Progress, ...infer Rest] ? Rest : never;

/** The policy lets no text become markup or script, but for this one address. */
function scriptAddress(): string {
    const script = new Blob([byId("worker-script").textContent ?? ""], { type: "text/javascript" });
    const address = URL.createObjectURL(script);
    const policies = Reflect.get(window, "trustedTypes");
    return (
        policies?.createPolicy("worker", { createScriptURL: () => address }).createScriptURL("") ??
        address
    );
}

const SCRIPT = scriptAddress();

export class Remote {
    private readonly worker = new Worker(SCRIPT);

    /** If the worker is stopped first, the promise never settles. */
    call<Job extends keyof Jobs>(
        job: Job,
        args: Arguments<Job>,
        progress?: Progress,
    ): ReturnType<Jobs[Job]> {
        const { port1, port2 } = new MessageChannel();
        this.worker.postMessage({ job, args } satisfies Request, [port2]);
        return new Promise<unknown>((resolve, reject) => {
            this.worker.onerror = ({ message }): void => reject(new Error(message ?? "no worker"));
            port1.onmessage = ({ data }: MessageEvent<Reply>): void => {
                if ("progress" in data) progress?.(data.progress);
                else if ("result" in data) resolve(data.result);
                else if (data.title) reject(new Refusal(data.title, data.message));
                else reject(new Error(data.message));
            };
        }).finally(() => port1.close()) as ReturnType<Jobs[Job]>;
    }

    stop(): void {
        this.worker.terminate();
    }
}

/** Gives `work` a worker of its own, whose memory is freed when that ends or is cancelled. */
export async function withRemote<T>(
    work: (remote: Remote) => Promise<T>,
    cancel?: AbortSignal,
): Promise<T> {
    const remote = new Remote();
    cancel?.addEventListener("abort", () => remote.stop());
    try {
        return await work(remote);
    } finally {
        remote.stop();
    }
}
