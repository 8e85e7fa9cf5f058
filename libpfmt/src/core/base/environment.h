#ifndef PFMT_CORE_BASE_ENVIRONMENT_H
#define PFMT_CORE_BASE_ENVIRONMENT_H

#include <stdlib.h>

/* Returns an environment variable, or NULL if it is unset or empty. */
static inline const char *pfmt_environment(const char *name)
{
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

#endif
