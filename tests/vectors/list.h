/* The list of vectors that the generator builds. Each new vector is first written as "next". */
#ifndef PFMT_TESTS_VECTORS_LIST_H
#define PFMT_TESTS_VECTORS_LIST_H

#include "support/forge.h"

extern const char *folder;
extern json_t *entries;

/* The path of a vector that has been added. */
const char *vector(const char *name);

/* These return the vector's entry. Unless `block` is 0, add_good first gives it narrow rows. */
json_t *add(const char *name, const char *verdict, const char *about);
json_t *add_good(const char *name, size_t block, double rate, const char *about);
void add_repairable(const char *name, const char *published, const char *about);

/* `pack` refuses an empty folder, but the format allows a file with nothing in it. */
void write_empty(const char *path);

/* In compressed.c: the vectors of the feature "compression". */
void add_compressed_vectors(void);

/* In releases.c: the folder "releases", which has a policy and an index of its own. */
void add_release_vectors(void);

/* In seals.c: the folder "seals" in `parent`, likewise. */
void add_seal_vectors(const char *parent);

#endif
