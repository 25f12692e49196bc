#include "fs/transfer/archive/zip/file.h"

#include "fs/transfer/tree/host.h"

static int copy_to_spool(struct zip_file *file, const struct archive_input *input,
                         uint64_t size_max)
{
    const struct archive_source *source = input->source;
    file->copy.unit = STREAM_BUFFER_BYTES;
    TRY(spool_new(source->scratch, file->copy.unit, source->geometry->pages * PAGE_BYTES,
                  file->cause, &file->copy.spool));
    for (uint64_t index = 0; file->size <= size_max; index++) {
        const uint8_t *data;
        ssize_t size = stream_peek(input->stream, STREAM_BUFFER_BYTES, &data);
        if (size <= 0)
            return (int)size;
        TRY(spooled_stream_put(&file->copy, index, data, size));
        stream_advance(input->stream, size);
        file->size += size;
    }
    return -ERR_OVERFULL;
}

int zip_file_open(struct zip_file *file, const struct archive_input *input, uint64_t size_max)
{
    const struct stream *stream = input->stream;
    file->cause = stream->cause;
    file->fd = input->source->fd;
    struct stat status;
    TRY(host_result(fstat(file->fd, &status)));
    if (!S_ISREG(status.st_mode) || stream->below)
        return copy_to_spool(file, input, size_max);
    file->start = lseek(file->fd, 0, SEEK_CUR) - (off_t)stream->end; /* all has only been peeked */
    file->size = max_u64(status.st_size, file->start) - file->start;
    return 0;
}

void zip_file_close(struct zip_file *file)
{
    spooled_stream_free(&file->copy);
    spool_free_at(&file->copy.spool);
}

int zip_file_damaged(const struct zip_file *file, const char *what)
{
    cause_set(file->cause, 0, "the zip is damaged: %s", what);
    return -EINVAL;
}

int zip_file_read(const struct zip_file *file, void *data, size_t size, uint64_t offset)
{
    if (offset > file->size || size > file->size - offset)
        return zip_file_damaged(file, "it refers to bytes beyond its end");
    for (uint8_t *out = data; size;) {
        ssize_t got = file->copy.spool
                          ? spooled_stream_read(&file->copy, out, size, offset)
                          : host_result(pread(file->fd, out, min_u64(size, STREAM_BUFFER_BYTES),
                                              file->start + (off_t)offset));
        TRY(got);
        if (!got)
            return zip_file_damaged(file, "it shrank while it was being read");
        out += got;
        offset += got;
        size -= got;
    }
    return 0;
}
