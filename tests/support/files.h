/* Files in the test's folder, and the library's calls on them. */
#ifndef PFMT_TESTS_FILES_H
#define PFMT_TESTS_FILES_H

#include "core/base/json.h"
#include "support/workspace.h"

typedef struct {
    uint8_t *data; /* with a NUL after it */
    size_t size;
} content;

/* The bytes of a string literal, which may hold NULs. */
#define LITERAL(text) ((pfmt_bytes){(const uint8_t *)(text), sizeof(text) - 1})

content read_file(const char *path);
void write_file(const char *path, const void *bytes, size_t size);
void write_text(const char *path, const char *text);
void copy_file(const char *from, const char *to);

/* It takes over `value`. */
void write_json(const char *path, json_t *value);

/* These change a file in place. The second removes `removed` and puts `inserted` there. */
void flip_bits(const char *path, uint64_t offset, uint8_t mask);
void splice_file(const char *path, pfmt_extent removed, pfmt_bytes inserted);

bool exists(const char *path);
bool same_content(const char *left, const char *right);

/* The names in a folder, hidden ones too, each followed by a space. */
const char *list_folder(const char *path);

/* Lets these rules through the gate, for the rest of the test. */
#define ALLOW(...) \
    memcpy(here.allow, (const char * [PFMT_COUNT_OF(here.allow)]){__VA_ARGS__}, sizeof here.allow)

/* These sign with here.key, and trust here.policy. */
pfmt_status pack(const char *source, const char *destination);
pfmt_status harden(const char *source, const char *destination, pfmt_harden_options options);
pfmt_status rekey(const char *path, const char *destination, const char *deployment);
pfmt_status repair(const char *path, const char *destination);
pfmt_status unpack(const char *path, const char *folder, const pfmt_key *canonical);
pfmt_reader *open_reader(const char *path);

/* Opens a file even if the policy refuses it. */
pfmt_status inspect(pfmt_reader **out, const char *path, const pfmt_policy *policy);
void drill(const char *path, const char *destination, pfmt_drill_options options);

/* `damage` may be NULL. */
pfmt_status verify(const char *path, pfmt_damage *damage);

#endif
