/* The libraries from which diffusers loads a pipeline's classes without running a model's code. */
#ifndef PFMT_REVIEW_AUDIT_COMPONENTS_H
#define PFMT_REVIEW_AUDIT_COMPONENTS_H

#include <stdbool.h>

/* `name` is the first of the two strings that model_index.json has for a component. */
bool pfmt_is_diffusers_library(const char *name);

#endif
