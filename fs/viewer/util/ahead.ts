/**
 * Yields `work` of each item, in order, with up to `width` of them under way at once. Reads of a
 * file and WebCrypto both answer from other threads, so one at a time would leave this one idle.
 */
export async function* ahead<Item, Result>(
    items: Iterable<Item> | AsyncIterable<Item>,
    width: number,
    work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
    const started: Promise<Result>[] = [];
    for await (const item of items) {
        const result = work(item);
        result.catch(() => {}); // It is thrown in its turn, unless an earlier one was.
        started.push(result);
        if (started.length >= width) yield started.shift() as Promise<Result>;
    }
    yield* started;
}
