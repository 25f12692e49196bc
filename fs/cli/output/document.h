/*
 * The documents of docs/json.md, which the examining verbs share. A verb builds its document once,
 * and prints it either as JSON or as text, so the two cannot disagree.
 *
 * A function that makes a value returns NULL without memory. One that takes a value owns it, and
 * accepts NULL.
 */
#ifndef FS_CLI_OUTPUT_DOCUMENT_H
#define FS_CLI_OUTPUT_DOCUMENT_H

#include "fs/cli/cli.h"
#include "fs/verify/verify.h"

#include <jansson.h>

#define AUTO_JSON CLEANUP(json_decrefp)
#define JSON_OPTION                                                                                \
    {                                                                                              \
        "json", NULL, "print one JSON document instead of text"                                    \
    }

/* Users' bytes, spelled as cli_print_text does. */
json_t *document_name(const void *bytes, size_t size);
json_t *document_path(const char *path);
json_t *document_hex(const uint8_t *bytes, size_t size);
/* An object's label, or null for the null ref. */
json_t *document_label(const struct ref *ref);
/* For json_pack's "I". Only a forged image has a number too large for it. */
json_int_t document_number(uint64_t number);

struct numeric {
    const char *name;
    uint64_t value;
};

/* An object of these numbers, up to one with no name. */
json_t *document_numbers(const struct numeric *numbers);
/* What the documents call the type in a mode. */
const char *type_name(uint32_t mode);

int document_set(json_t *object, const char *key, json_t *value);
int document_append(json_t *array, json_t *value);
/* Sets each member of `members`. */
int document_merge(json_t *object, json_t *members);

/* A member that is known to be there. */
const char *member_text(const json_t *object, const char *key);
json_int_t member_number(const json_t *object, const char *key);

/* Adds the members that verify prints, or just those that list problems. */
int document_add_verification(json_t *document, const struct verification *verified);
int document_add_problems(json_t *document, const struct findings *findings);
/* Prints those members as text. */
void print_problems(const json_t *document);
void print_verdict(const json_t *document);
/* Prints "7" or "7-9", and the same after "page" or "pages". */
void print_span(const json_t *run);
void print_run(const json_t *run);
/* Prints a name from docs/json.md as words. */
void print_words(const char *name);

void print_json(const json_t *document);

/* The exit status for a verdict. A failed read is trouble, which it also says on standard error. */
int findings_status(struct cli *cli, const struct findings *findings);
int verification_status(struct cli *cli, const struct verification *verified);

#endif
