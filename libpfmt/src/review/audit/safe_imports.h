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
    PFMT_SAFE_CONFIG, /* as a state, but such an object evaluates the annotations of classes */
} pfmt_safety;

/* What a pickle could do to its other objects with an import's help. */
typedef enum {
    PFMT_REACHES_VALUES = 1,  /* call the values of a dictionary, or take them out */
    PFMT_CHANGES_CLASSES = 2, /* set an attribute of a class, where the scanner does not see it */
} pfmt_import_power;

pfmt_safety pfmt_safety_of(const char *module, const char *name);

/* Only a listed name's powers are known. Whoever allows another name answers for that name. */
bool pfmt_import_has_power(const char *module, const char *name, pfmt_import_power power);

#endif
