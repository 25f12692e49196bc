// The three ways in which reading fails. Anything else that is thrown is the browser's, or a bug.

/** Bytes break a rule of the format. */
export class Malformed extends Error {}

/** An object is missing, or fails authentication. */
export class Damaged extends Error {}

/** The work cannot go on. The title says why, and the message what to do, both for a lay reader. */
export class Refusal extends Error {
    constructor(
        readonly title: string,
        advice: string,
    ) {
        super(advice);
    }
}

export function must(holds: unknown, rule: string): asserts holds {
    if (!holds) throw new Malformed(rule);
}

/** For a `catch`: gives undefined if the image is at fault, and throws the error again if not. */
export function ifUnreadable(error: unknown): undefined {
    if (error instanceof Malformed || error instanceof Damaged) return undefined;
    throw error;
}

/** What `parse` gives, or undefined if it meets malformed bytes. */
export function attempt<T>(parse: () => T): T | undefined {
    try {
        return parse();
    } catch (error) {
        return ifUnreadable(error);
    }
}
