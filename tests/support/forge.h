/* Files that the writer never makes: validly coded, and wrong in one chosen way. */
#ifndef PFMT_TESTS_FORGE_H
#define PFMT_TESTS_FORGE_H

#include "core/container/reader.h"
#include "support/files.h"

/* Of an intact file. */
pfmt_layout layout_of(const char *path);

/* Each copies the intact file `from`, with one thing changed. */

/* Another code, on the narrowest rows, so that a small file has many stripes or groups. */
void forge_narrow(const char *from, const char *to, size_t block, double rate);

/* Signs other chunks for a compressed file. */
typedef struct {
    size_t size; /* of its content */
    pfmt_bytes stored;
} forged_chunk;

void forge_chunks(const char *from, const char *to, const forged_chunk *chunks, size_t count,
                  uint64_t gap);

/* Signs the chunk index with four other bytes at `offset`. */
void forge_index(const char *from, const char *to, size_t offset, uint32_t value);

/* Flips bits in one byte of the data rows, and codes them anew. */
void forge_payload(const char *from, const char *to, uint64_t offset, uint8_t mask);

/* Flips bits in one byte of the envelope, and codes the envelope anew. */
void forge_envelope(const char *from, const char *to, uint64_t offset, uint8_t mask);

/* Gives a file the signer and the signature of `other`, and codes the envelope anew. */
void forge_signature(const char *from, const char *to, const char *other);

/* Signs another statement. */
void forge_statement(const char *from, const char *to, pfmt_bytes statement, const pfmt_key *key);

/* Signs another text as the manifest, with the same digests. */
void forge_manifest_text(const char *from, const char *to, const char *text, const pfmt_key *key);

/* Parses a JSON text in which ' stands for ". */
json_t *forge_value(const char *value);

/* Sets one member of the manifest, named as in "tensors/0/name", to such a text. NULL removes it.
 */
void forge_member(const char *from, const char *to, const char *member, const char *value,
                  const pfmt_key *key);

void forge_header(const char *from, const char *to, pfmt_header header);

/* Exchanges two equally long parts of the file, and mends nothing. */
void forge_swap(const char *from, const char *to, pfmt_extent part, uint64_t other_offset);

#endif
