/* For the integration tests: client IMAGE KIND SECRET_FILE OFFSET COMMAND..., where a command is
 * `cat PATH`, `mkdir PATH` or `write PATH TEXT SECONDS`. It prints the name of any error. */
#include <rbstfs.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int64_t obey(struct rbstfs *volume, char **words)
{
    int64_t result = 0;
    for (; *words && result >= 0; words += 2) {
        struct rbstfs_attributes mine = {sizeof mine, .uid = geteuid(), .gid = getegid()};
        if (strcmp(words[0], "cat") == 0) {
            char data[4096];
            result = rbstfs_read(volume, words[1], 0, data, sizeof data);
            fwrite(data, 1, result < 0 ? 0 : (size_t)result, stdout);
        } else if (strcmp(words[0], "mkdir") == 0) {
            result = rbstfs_mkdir(volume, words[1], &mine);
        } else {
            mine.has_mtime = 1;
            mine.mtime_seconds = strtoll(words[3], NULL, 10);
            result = rbstfs_write(volume, words[1], words[2], strlen(words[2]), &mine, 0);
            words += 2;
        }
    }
    return result;
}

int main(int argc, char **argv)
{
    char bytes[4096];
    FILE *file = argc > 4 ? fopen(argv[3], "rb") : NULL;
    if (!file)
        return 2;
    const struct rbstfs_secret secret = {(int)strtol(argv[2], NULL, 10), bytes,
                                         fread(bytes, 1, sizeof bytes, file)};
    fclose(file);
    struct rbstfs_open_options options = {sizeof options, .offset = strtoull(argv[4], NULL, 10)};
    options.flags = options.offset ? RBSTFS_OPEN_READ_ONLY : 0;

    struct rbstfs *volume;
    int64_t result = rbstfs_open(argv[1], &secret, &options, &volume);
    if (result == 0)
        result = obey(volume, argv + 5);
    if (result < 0)
        printf("%s: %s\n", rbstfs_error_name((int)result), rbstfs_error_message());
    return rbstfs_close(volume) < 0 || result < 0;
}
