/*
 * What a file's name claims. A name never says what a file is; format.h does. It says which part a
 * file plays for a loader, and how much to suspect of content that is not recognised.
 */
#ifndef PFMT_MODEL_FORMATS_FILE_NAMES_H
#define PFMT_MODEL_FORMATS_FILE_NAMES_H

#include "core/base/bytes.h"

#include <pfmt/audit.h> /* for pfmt_is_model_name and its like */

/* Whether a path's last part fits one of some patterns, in any case. The list ends with NULL. */
bool pfmt_name_fits(const char *path, const char *const *patterns);
#define PFMT_NAME_IS(path, ...) pfmt_name_fits(path, (const char *const[]){__VA_ARGS__, NULL})

/* The length of a path without the ending of a compressor, such as ".gz". */
size_t pfmt_name_length_uncompressed(const char *path);

/*
 * Returns 0 unless the name is that of weights in a format that pfmt reads. A format that is better
 * to harden has a lower rank.
 */
unsigned pfmt_name_weights_rank(const char *path);

bool pfmt_name_suggests_pickle(const char *path);
bool pfmt_is_index_name(const char *path);

/* Whether the file lies in the folder where Hugging Face's client keeps track of its downloads. */
bool pfmt_is_download_record(const char *path);

/* A name such as "model-00002-of-00005.gguf". */
typedef struct {
    const char *digits; /* the five of its number, within the path; NULL for any other name */
    unsigned long number;
    unsigned long count;
} pfmt_shard_name;

pfmt_shard_name pfmt_shard_name_parse(const char *path);

/* The path of the shard with another number. The caller frees it; NULL means a lack of memory. */
char *pfmt_shard_name_sibling(const char *path, unsigned long number);

#endif
