/* The names that a model may import. Each is listed by itself, and never a whole package. */
#ifndef PFMT_REVIEW_AUDIT_SAFE_IMPORTS_H
#define PFMT_REVIEW_AUDIT_SAFE_IMPORTS_H

#include <stdbool.h>

typedef enum {
    PFMT_SAFE_NOT,
    PFMT_SAFE_VALUE,  /* it only builds a value */
    PFMT_SAFE_MODEL,  /* making or restoring such an object runs nothing, but calling it might */
    PFMT_SAFE_STATE,  /* restoring such an object runs nothing, but its constructor might */
    PFMT_SAFE_SCORER, /* calling such an object calls whichever method its state names */
} pfmt_safety;

pfmt_safety pfmt_safety_of(const char *module, const char *name);

#endif
