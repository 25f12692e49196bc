/*
 * forge                           lists the forgeries, each with the problem that verify reports
 * forge NAME IMAGE PASSPHRASE     overwrites an image, all but its headers, with one
 */
#include "fs/image/image.h"
#include "tests/support/forge.h"

#include <stdio.h>
#include <string.h>

int main(int argc, char **argv)
{
    if (argc != 4) {
        for (const struct forgery *forgery = forgeries; forgery->name; forgery++)
            printf("%s %s\n", forgery->name,
                   forgery->problem ? problem_kind(forgery->problem)->name : "none");
        return argc == 1 ? 0 : 2;
    }
    struct cause cause = {0};
    AUTO_IMAGE struct image *image = NULL;
    int error = image_open(argv[2], IMAGE_WRITE, &image, &cause);
    if (!error)
        error = image_unlock(image, &(struct secret){(uint8_t *)argv[3], strlen(argv[3])}, &cause);
    if (error) {
        fprintf(stderr, "forge: %s: %s\n", argv[2], cause_text(&cause, error));
        return 2;
    }
    forge_image(&image->medium, argv[1]);
    return 0;
}
