/* The options of all commands, and the reading of a command line. */
#ifndef PFMT_TOOL_OPTIONS_H
#define PFMT_TOOL_OPTIONS_H

#include "failure.h"

#include <pfmt/pfmt.h>

/* In the order in which help lists them. */
typedef enum {
    OPTION_OUTPUT,
    OPTION_FORCE,
    OPTION_ALLOW,
    OPTION_EXCLUDE,
    OPTION_FROM,
    OPTION_ORIGINAL,
    OPTION_WEIGHTS,
    OPTION_VARIANT,
    OPTION_STATE_DICT,
    OPTION_WEIGHTS_ONLY,
    OPTION_ARCH,
    OPTION_HEADS,
    OPTION_NO_KCR,
    OPTION_MOVE_HIDDEN,
    OPTION_SCALE,
    OPTION_BITS,
    OPTION_PER_TENSOR,
    OPTION_DEPLOYMENT,
    OPTION_DEPLOYMENTS,
    OPTION_SIZE,
    OPTION_RESIZE,
    OPTION_INTERPOLATION,
    OPTION_MEAN,
    OPTION_STD,
    OPTION_LABELS,
    OPTION_NAME,
    OPTION_RELEASE,
    OPTION_LABEL,
    OPTION_TYPE,
    OPTION_PREDICATE,
    OPTION_EXPIRES,
    OPTION_ROOT,
    OPTION_NEXT_ROOT,
    OPTION_MAX_AGE,
    OPTION_NO_COMPRESS,
    OPTION_RATE,
    OPTION_BLOCK,
    OPTION_SYNC,
    OPTION_CANONICAL,
    OPTION_FOREGROUND,
    OPTION_FLIPS,
    OPTION_AIMED,
    OPTION_HOLE,
    OPTION_JUNK,
    OPTION_STALE,
    OPTION_REMOVE,
    OPTION_REPEAT,
    OPTION_INSERT,
    OPTION_AT,
    OPTION_CUT,
    OPTION_OLD,
    OPTION_ARI,
    OPTION_LOGITS,
    OPTION_TOP,
    OPTION_QUANTILE,
    OPTION_SIGMA,
    OPTION_PASSES,
    OPTION_VOTES,
    OPTION_TAU,
    OPTION_GAP,
    OPTION_MAX_ESCALATIONS,
    OPTION_GUARD,
    OPTION_MEMORY_FLIPS,
    OPTION_MIN_ACCURACY,
    OPTION_SKIP,
    OPTION_LIMIT,
    OPTION_SEED,
    OPTION_SHA256,
    OPTION_BUNDLE,
    OPTION_IDENTITY,
    OPTION_ISSUER,
    OPTION_CERTIFICATE_CHAIN,
    OPTION_PUBLIC_KEY,
    OPTION_TRUSTED_ROOT,
    OPTION_IGNORE_PATH,
    OPTION_CYCLONEDX,
    OPTION_PRIVATE_KEY,
    OPTION_RULES,
    OPTION_SUGGEST_POLICY,
    OPTION_REUSE,
    OPTION_LAYER_SIZE,
    OPTION_CHUNK_SIZE,
    OPTION_PLAIN_HTTP,
    OPTION_CA_FILE,
    OPTION_STAGED,
    OPTION_ALL,
    OPTION_REPLACE,
    OPTION_DIFF,
    OPTION_HARDEN,
    OPTION_SCRIPT,
    OPTION_STORE,
    OPTION_PCRS,
    OPTION_VERSION,
    OPTION_BELOW,
    OPTION_SIGNER,
    OPTION_ARTIFACT,
    OPTION_ACCEPT_REVOCATIONS,
    OPTION_KEY,
    OPTION_NEW_KEY,
    OPTION_PASSPHRASE_FILE,
    OPTION_NEW_PASSPHRASE_FILE,
    OPTION_POLICY,
    OPTION_EXPECT_NAME,
    OPTION_EXPECT_DEPLOYMENT,
    OPTION_SHARD,
    OPTION_SARIF,
    OPTION_JUNIT,
    OPTION_HTML,
    OPTION_MARKDOWN,
    OPTION_ANNOTATIONS,
    OPTION_THREADS,
    OPTION_JSON,
    OPTION_QUIET,
    OPTION_HELP,
    OPTION_COUNT,
} option;

typedef unsigned __int128 option_set;
_Static_assert(OPTION_COUNT <= 128, "an option_set has a bit for each option");
#define OPTION(name) ((option_set)1 << OPTION_##name)
#define COMMON_OPTIONS (OPTION(THREADS) | OPTION(JSON) | OPTION(QUIET) | OPTION(HELP))
#define CHOICE_OPTIONS (OPTION(WEIGHTS) | OPTION(VARIANT) | OPTION(STATE_DICT))
#define KEY_OPTIONS (OPTION(KEY) | OPTION(PASSPHRASE_FILE))
#define STAMP_OPTIONS (OPTION(RELEASE) | OPTION(LABEL) | OPTION(EXPIRES))
#define POLICY_OPTIONS (OPTION(POLICY) | OPTION(EXPECT_NAME) | OPTION(EXPECT_DEPLOYMENT))
#define TRANSFER_OPTIONS (OPTION(PLAIN_HTTP) | OPTION(CA_FILE))
#define BUNDLE_OPTIONS                                                                \
    (OPTION(BUNDLE) | OPTION(IDENTITY) | OPTION(ISSUER) | OPTION(CERTIFICATE_CHAIN) | \
     OPTION(PUBLIC_KEY) | OPTION(TRUSTED_ROOT) | OPTION(IGNORE_PATH))
#define WRITER_OPTIONS                                                                     \
    (OPTION(OUTPUT) | OPTION(FORCE) | OPTION(ALLOW) | OPTION(EXCLUDE) | OPTION(NAME) |     \
     OPTION(NO_COMPRESS) | OPTION(RATE) | OPTION(BLOCK) | KEY_OPTIONS | TRANSFER_OPTIONS | \
     BUNDLE_OPTIONS | STAMP_OPTIONS | OPTION(POLICY))

/* The values of an option that can be repeated. */
typedef struct {
    const char *items[PFMT_MAX_COPIES];
    size_t count;
} option_values;

typedef struct {
    const char *values[OPTION_COUNT]; /* NULL where an option was not given */
    option_values lists[OPTION_COUNT];
    char **operands;
    size_t operand_count;
} command_line;

/* Reorders `words`. After a mistake it reads on, so that a later --json still counts. */
PFMT_MUST_CHECK pfmt_status options_read(command_line *line, char **words, pfmt_error *error);

/* Fails if an option outside `allowed` was given. */
PFMT_MUST_CHECK pfmt_status options_check(const command_line *line, option_set allowed,
                                          pfmt_error *error);

void options_print_help(FILE *stream, option_set options);

/* These leave their result as it is if the option was not given. */
PFMT_MUST_CHECK pfmt_status option_integer(uint64_t *number, const command_line *line, option which,
                                           uint64_t least, uint64_t most, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status option_real(double *number, const command_line *line, option which,
                                        pfmt_error *error);

/* Whole numbers up to `most`, between commas, as a bit for each. */
PFMT_MUST_CHECK pfmt_status option_bits(uint32_t *bits, const command_line *line, option which,
                                        unsigned most, pfmt_error *error);

/* Up to `most` numbers, between commas. `count` becomes 0 if the option was not given. */
PFMT_MUST_CHECK pfmt_status option_reals(double *numbers, size_t *count, size_t most,
                                         const command_line *line, option which, pfmt_error *error);

/* A number of bytes, with a unit such as MiB, or as a percentage of `whole`. */
PFMT_MUST_CHECK pfmt_status option_size(uint64_t *size, const command_line *line, option which,
                                        uint64_t whole, pfmt_error *error);

/* One value of a repeated option: such a size, and after an @ an offset, which may be left out. */
PFMT_MUST_CHECK pfmt_status option_range(uint64_t *size, uint64_t *offset, const char *text,
                                         option which, uint64_t whole, pfmt_error *error);

/* Reads --expires, which must not be 0. */
PFMT_MUST_CHECK pfmt_status option_lifetime(uint64_t *seconds, const command_line *line,
                                            pfmt_error *error);

/* Reads the STAMP_OPTIONS. The stamp borrows from `line`. */
PFMT_MUST_CHECK pfmt_status option_stamp(pfmt_stamp *stamp, const command_line *line,
                                         pfmt_error *error);

/* The path itself, or that of the standard input for "-". */
const char *option_input_path(const char *path);

/* Whether writing `path` would replace the file `input`, which may be NULL. */
bool option_would_replace(const char *path, const char *input);

#endif
