#include "fs/fuse/positions.h"

#include "fs/util/hash.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <string.h>

enum { RUN_BYTES = 4000 };

/* Names at consecutive positions. */
struct name_run {
    struct list in_stream;
    struct list in_queue; /* or in its stream's `in_use` */
    struct run_queue *queue;
    struct stream *stream;
    uint64_t first;
    uint16_t count;
    uint16_t used;
    uint16_t capacity;
    char names[]; /* each with its NUL */
};

struct stream {
    struct list link;
    struct positions *positions;
    struct list runs;      /* by position */
    struct list in_use;    /* the runs of the last reply, which are in no queue */
    struct name_run *near; /* one of those, where searches start; or NULL */
    uint64_t at;           /* the position that the reply has reached */
    uint64_t highest;
    bool forgot; /* some names have been dropped */
};

static size_t run_bytes(const struct name_run *run)
{
    return sizeof *run + run->capacity;
}

static void run_dequeue(struct name_run *run)
{
    list_remove(&run->in_queue);
    if (run->queue)
        run->queue->bytes -= run_bytes(run);
    run->queue = NULL;
}

static void run_enqueue(struct name_run *run, struct run_queue *queue)
{
    list_append(&queue->runs, &run->in_queue);
    queue->bytes += run_bytes(run);
    run->queue = queue;
}

static void run_free(struct name_run *run)
{
    run_dequeue(run);
    list_remove(&run->in_stream);
    free(run);
}

/* Makes a run of one name, with room for `capacity` bytes, and puts it after `previous`. */
static struct name_run *run_new(struct stream *stream, struct list *previous, uint64_t position,
                                const char *name, size_t capacity)
{
    struct name_run *run = malloc(sizeof *run + capacity);
    if (!run)
        return NULL;
    *run = (struct name_run){.stream = stream, .first = position, .count = 1};
    run->capacity = (uint16_t)capacity;
    run->used = (uint16_t)(stpcpy(run->names, name) + 1 - run->names);
    list_append(previous->next, &run->in_stream);
    list_init(&run->in_queue);
    return run;
}

static const char *run_name(const struct name_run *run, uint64_t position)
{
    const char *name = run->names;
    for (uint64_t at = run->first; at < position; at++)
        name += strlen(name) + 1;
    return name;
}

static void run_use(struct name_run *run)
{
    run_dequeue(run);
    list_append(&run->stream->in_use, &run->in_queue);
    run->stream->near = run;
}

static struct name_run *oldest(const struct run_queue *queue)
{
    return CONTAINER_OF(queue->runs.next, struct name_run, in_queue);
}

static void keep_within_bound(struct positions *positions)
{
    while (positions->whole.bytes > positions->memory / 2) {
        struct name_run *run = oldest(&positions->whole);
        struct name_run *cut =
            run_new(run->stream, &run->in_stream, run->first, run->names, strlen(run->names) + 1);
        if (cut)
            run_enqueue(cut, &positions->cut);
        run->stream->forgot = true;
        run_free(run);
    }
    while (positions->cut.bytes > positions->memory / 2)
        run_free(oldest(&positions->cut));
}

/* The last run that starts at or before a position, or NULL. */
static struct name_run *run_before(struct stream *stream, uint64_t position)
{
    struct list *head = &stream->runs;
    struct list *at = stream->near ? &stream->near->in_stream : head;
    while (at->next != head &&
           CONTAINER_OF(at->next, struct name_run, in_stream)->first <= position)
        at = at->next;
    while (at != head && CONTAINER_OF(at, struct name_run, in_stream)->first > position)
        at = at->previous;
    return at == head ? NULL : CONTAINER_OF(at, struct name_run, in_stream);
}

static void stream_clear(struct stream *stream)
{
    for (struct list *at = stream->runs.next, *next; at != &stream->runs; at = next) {
        next = at->next;
        run_free(CONTAINER_OF(at, struct name_run, in_stream));
    }
    stream->near = NULL;
    stream->highest = 0;
    stream->forgot = false;
}

uint64_t stream_seek(struct stream *stream, uint64_t position, char name[NAME_BYTES_MAX + 1])
{
    struct positions *positions = stream->positions;
    GUARD(&positions->lock);
    /* A rewind may void earlier positions. It does once they are inexact, or near 32 bits. */
    if (position == 0 && (stream->forgot || stream->highest > INT32_MAX / 2))
        stream_clear(stream);
    struct name_run *run = run_before(stream, position);
    while (!list_is_empty(&stream->in_use)) {
        struct name_run *used = CONTAINER_OF(stream->in_use.next, struct name_run, in_queue);
        run_dequeue(used);
        run_enqueue(used, &positions->whole);
    }
    stream->near = NULL;
    stream->at = position;

    uint64_t known = 0;
    *name = '\0';
    if (run) {
        run_use(run);
        known = min_u64(position, run->first + run->count - 1);
        stpcpy(name, run_name(run, known));
    }
    keep_within_bound(positions);
    return position - known;
}

int64_t stream_next(struct stream *stream, const char *name)
{
    GUARD(&stream->positions->lock);
    uint64_t position = stream->at + 1;
    struct name_run *run = run_before(stream, position);
    if (run && position < run->first + run->count && strcmp(run_name(run, position), name) != 0) {
        position = stream->highest + 1;
        run = run_before(stream, position);
    }

    size_t size = strlen(name) + 1;
    uint64_t end = run ? run->first + run->count : 0;
    if (run && position == end && run->used + size <= run->capacity) {
        memcpy(run->names + run->used, name, size);
        run->used += size;
        run->count++;
    } else if (position >= end) {
        run = run_new(stream, run ? &run->in_stream : &stream->runs, position, name, RUN_BYTES);
    }
    if (!run)
        return -ENOMEM;
    run_use(run);
    stream->at = position;
    stream->highest = max_u64(stream->highest, position);
    return (int64_t)position;
}

struct stream *stream_open(struct positions *positions)
{
    struct stream *stream = calloc(1, sizeof *stream);
    if (!stream)
        return NULL;
    stream->positions = positions;
    list_init(&stream->runs);
    list_init(&stream->in_use);
    GUARD(&positions->lock);
    list_append(&positions->streams, &stream->link);
    return stream;
}

void stream_close(struct stream *stream)
{
    GUARD(&stream->positions->lock);
    stream_clear(stream);
    list_remove(&stream->link);
    free(stream);
}

void positions_init(struct positions *positions, size_t memory)
{
    *positions = (struct positions){.memory = memory};
    pthread_mutex_init(&positions->lock, NULL);
    list_init(&positions->streams);
    list_init(&positions->whole.runs);
    list_init(&positions->cut.runs);
}

void positions_free(struct positions *positions)
{
    for (struct list *at = positions->streams.next, *next; at != &positions->streams; at = next) {
        next = at->next;
        stream_close(CONTAINER_OF(at, struct stream, link));
    }
    pthread_mutex_destroy(&positions->lock);
}
