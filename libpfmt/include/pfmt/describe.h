/* Text for people and for programs about what the library has found. */
#ifndef PFMT_DESCRIBE_H
#define PFMT_DESCRIBE_H

#include <pfmt/reader.h>

#include <stdio.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_phrase {
    char text[400];
} pfmt_phrase;

/* Such as "312 bytes" or "1.4 GiB". */
pfmt_phrase pfmt_describe_size(uint64_t size);

/* Such as "; release 3, until 2027-01-31T12:00:00Z, team=vision", to end a sentence; or empty. */
pfmt_phrase pfmt_describe_stamp(const pfmt_model_info *model);

/* Such as "2 chunks of the payload, the metadata". The phrase is empty if there is no damage. */
pfmt_phrase pfmt_describe_damage(pfmt_damage damage);

/*
 * A JSON object with the reader's "model" and "damage", as docs/commands.md describes them. Release
 * it with free().
 */
PFMT_MUST_CHECK pfmt_status pfmt_describe_reader(char **out, const pfmt_reader *reader,
                                                 pfmt_error *error);

/*
 * The model's bill of materials, as CycloneDX 1.6 in JSON. Release it with free(). The licence
 * comes from the model's card, which is read only if the policy accepts the file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_describe_cyclonedx(char **out, pfmt_reader *reader,
                                                    pfmt_error *error);

/*
 * Writes untrusted text so that a terminal can only show it. Control characters, direction marks
 * and bytes that are not UTF-8 become escapes.
 */
void pfmt_text_write(FILE *stream, const char *text);

/* A copy with U+FFFD for each byte that is not UTF-8. Release it with free(). */
PFMT_MUST_CHECK pfmt_status pfmt_text_make_valid(char **out, const char *text, pfmt_error *error);

PFMT_END_DECLS

#endif
