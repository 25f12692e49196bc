/** Keeps the most recently used values, up to a total weight. */
export class Cache<Key, Value> {
    private recent = new Map<Key, Value>();
    private older = new Map<Key, Value>();
    private readonly loading = new Map<Key, Promise<Value>>();
    private weight = 0;

    constructor(
        private readonly limit: number,
        private readonly weigh: (value: Value) => number,
    ) {}

    /** The value for a key. Callers that miss at the same time share one call of `load`. */
    async get(key: Key, load: () => Promise<Value>): Promise<Value> {
        if (this.recent.has(key)) return this.recent.get(key) as Value;
        if (this.older.has(key)) return this.put(key, this.older.get(key) as Value);
        let loading = this.loading.get(key);
        if (!loading) {
            loading = load()
                .then((value) => this.put(key, value))
                .finally(() => this.loading.delete(key));
            this.loading.set(key, loading);
        }
        return loading;
    }

    put(key: Key, value: Value): Value {
        if (this.weight > this.limit / 2) {
            [this.older, this.recent, this.weight] = [this.recent, new Map(), 0];
        }
        this.recent.set(key, value);
        this.weight += this.weigh(value);
        return value;
    }
}
