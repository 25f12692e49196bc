// A worker's script. Each request brings a port, on which the progress and the answer go back.

import { Refusal } from "../util/errors";
import { JOBS, type Progress } from "./jobs";

export interface Request {
    job: keyof typeof JOBS;
    args: unknown[];
}

export type Reply =
    { progress: number } | { result: unknown } | { title?: string; message: string };

const MS_BETWEEN_REPORTS = 100;

addEventListener("message", async ({ data, ports: [port] }: MessageEvent<Request>) => {
    const reply = (message: Reply): void => port.postMessage(message);
    let reported = 0;
    const progress: Progress = (amount) => {
        if (Date.now() - reported < MS_BETWEEN_REPORTS) return;
        reported = Date.now();
        reply({ progress: amount });
    };
    try {
        reply({ result: await Reflect.apply(JOBS[data.job], null, [progress, ...data.args]) });
    } catch (error) {
        reply(
            error instanceof Refusal
                ? { title: error.title, message: error.message }
                : { message: `${error}` },
        );
    }
});
