/* Recognises private keys, tokens and passwords in bytes, whatever the format around them. */
#ifndef PFMT_REVIEW_AUDIT_SECRET_PATTERNS_H
#define PFMT_REVIEW_AUDIT_SECRET_PATTERNS_H

#include "core/base/bytes.h"

/* A match looks no further than this before or after its start. */
#define PFMT_SECRET_REACH 1024

typedef struct {
    const char *kind;  /* such as "a GitHub token"; NULL if nothing was found */
    pfmt_extent place; /* of the part that must not be shown */
} pfmt_secret;

/*
 * Finds the first secret that starts within `range` of `bytes`. Manuals are full of made-up
 * passwords, so a setting's value counts only if it looks random, unless `holds_credentials`.
 */
pfmt_secret pfmt_secret_find(pfmt_bytes bytes, pfmt_extent range, bool holds_credentials);

/* Overwrites every secret in a message with asterisks. */
void pfmt_secret_hide(char *text);

#endif
